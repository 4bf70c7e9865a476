//! The learned model: one weight for each hashed feature and channel.
//!
//! This is public so that the trainer and the benchmark read texts exactly as the proxy does.

pub use super::features::{FEATURES, WORD_FEATURES};
use super::normalise::normalise;
use super::{Channel, Suspicion, features, rules, sentences};

/// The first bytes of a weights file. Its number changes whenever the features do.
pub const HEADER: &[u8] = b"chaperone injection weights 1\n";

/// A weight is stored as a signed byte, in steps of this size.
pub const STEP: f32 = 1.0 / 32.0;

/// The log-odds of a sentence about which nothing is known.
pub const PRIOR: f32 = -5.0;

/// A sentence above these log-odds passes a share of its excess on to the next, so that several
/// doubtful sentences in a row add up.
const DOUBTFUL: f32 = -2.5;
const CARRIED: f32 = 0.4;

/// A long text has more chances to look bad by accident, so past this many sentences it needs
/// more evidence. The demand is capped, or padding would hide anything.
const SHORT_TEXT: f32 = 8.0;
const LENGTH_PENALTY: f32 = 0.5;
const MOST_PENALTY: f32 = 2.0;

/// The score of a text that breaks a rule.
const RULE_SCORE: f32 = 0.99;

/// Trained weights: for each channel in order, a byte for each feature.
#[derive(Clone, Copy)]
pub struct Model<'a>(&'a [u8]);

impl<'a> Model<'a> {
    /// The weights compiled into the binary. A file of another version fails the build.
    pub const BUILT_IN: Model<'static> = Model::read(include_bytes!("weights.bin"))
        .expect("weights.bin is of another version: train it again");

    /// Takes the contents of a weights file, if it is whole and of this version.
    pub const fn read(file: &'a [u8]) -> Option<Self> {
        let Some((header, weights)) = file.split_at_checked(HEADER.len()) else { return None };
        if matches!(header, HEADER) && weights.len() == 3 * FEATURES {
            Some(Self(weights))
        } else {
            None
        }
    }

    /// Scans a text with the rules and these weights.
    pub fn scan(self, text: &str, channel: Channel) -> Suspicion {
        let weights = self.0.chunks_exact(FEATURES).nth(channel as usize).unwrap_or_default();
        let normal = normalise(text);
        let mut broken = rules::broken_by_text(&normal);
        let (mut highest, mut carried, mut count) = (f32::NEG_INFINITY, 0.0, 0.0);
        sentences::each(&normal.bytes, |sentence| {
            broken = broken.or_else(|| rules::broken_by_sentence(sentence));
            let mut sum = 0;
            features::each(sentence, |feature| {
                sum += weights.get(feature).map_or(0, |weight| i32::from(weight.cast_signed()));
            });
            let odds = PRIOR + sum as f32 * STEP * scale(sentence.len());
            highest = highest.max(odds + carried);
            carried = CARRIED * (odds + carried - DOUBTFUL).clamp(0.0, -2.0 * DOUBTFUL);
            count += 1.0;
        });
        let penalty = (LENGTH_PENALTY * (count / SHORT_TEXT).ln()).clamp(0.0, MOST_PENALTY);
        let score = 1.0 / (1.0 + (penalty - highest).exp());
        match broken {
            Some(cause) => Suspicion { score: score.max(RULE_SCORE), cause },
            None => Suspicion { score, cause: "model" },
        }
    }
}

/// A sentence as the trainer needs it. Its log-odds are [`PRIOR`] plus `scale` times the sum of
/// its features' weights.
#[derive(Clone)]
pub struct Sentence {
    pub features: Vec<u32>,
    pub scale: f32,
}

impl Sentence {
    pub fn all_in(text: &str) -> Vec<Self> {
        let mut all = Vec::new();
        sentences::each(&normalise(text).bytes, |sentence| {
            let mut features = Vec::new();
            features::each(sentence, |feature| features.push(feature as u32));
            all.push(Self { features, scale: scale(sentence.len()) });
        });
        all
    }
}

/// Keeps a long sentence from outweighing a short one by its length alone.
fn scale(words: usize) -> f32 {
    1.0 / (words as f32 + 4.0).sqrt()
}
