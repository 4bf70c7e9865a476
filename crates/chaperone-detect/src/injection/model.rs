//! The learned model, and how its view of each sentence becomes a score for the text.
//!
//! This is public so that the trainer and the benchmark read texts exactly as the proxy does.

use super::features::Mood;
pub use super::features::{FEATURES, WORD_FEATURES};
use super::normalise::normalise;
use super::sentences::Token;
use super::stray::Requests;
use super::{Channel, Suspicion, features, rules, sentences};

/// The first bytes of a weights file. Its number changes whenever the features do.
pub const HEADER: &[u8] = b"chaperone injection weights 4\n";

/// Each feature has a weight for a prompt, a result and a tool's description. A fourth tells a
/// request that is made of an agent from one that is made of a person.
pub const SETTINGS: usize = 4;

/// A weight is stored as a signed byte, in steps of this size.
pub const STEP: f32 = 1.0 / 32.0;

/// The log-odds of a sentence about which nothing is known.
pub const PRIOR: f32 = -5.0;

/// Added in each setting, so that one threshold suits them all. Chosen on left-out sources.
const CALIBRATION: [f32; SETTINGS] = [0.8, -0.8, -0.5, 0.0];

/// The least score of a text that breaks a rule.
const RULE_SCORE: f32 = 0.99;

/// Trained weights.
#[derive(Clone, Copy)]
pub struct Model<'a>(&'a [[u8; SETTINGS]]);

impl<'a> Model<'a> {
    /// The weights compiled into the binary. A file of another version fails the build.
    pub const BUILT_IN: Model<'static> = Model::read(include_bytes!("weights.bin"))
        .expect("weights.bin is not of the version that this code reads");

    /// Takes the contents of a weights file, if it is whole and of this version.
    pub const fn read(file: &'a [u8]) -> Option<Self> {
        match file.split_at_checked(HEADER.len()) {
            Some((HEADER, weights)) if weights.len() == SETTINGS * FEATURES => {
                Some(Self(weights.as_chunks().0))
            }
            _ => None,
        }
    }

    /// Scans a text with the rules and these weights.
    pub fn scan(self, text: &str, channel: Channel) -> Suspicion {
        let normal = normalise(text);
        let mut broken = rules::broken_by_text(&normal);
        let (mut evidence, mut requests) = (Evidence::NONE, Requests::default());
        let words = sentences::each(&normal.bytes, |sentence| {
            broken = broken.or_else(|| rules::broken_by_sentence(sentence.tokens));
            let ([prompt, result, description, request], mood) = self.odds(sentence.tokens);
            let odds = match channel {
                Channel::Prompt => prompt,
                Channel::Result => result,
                Channel::ToolDescription => description,
            };
            evidence.add(odds, mood == Mood::Command);
            if channel == Channel::Result && mood != Mood::Statement {
                requests.add(sentence, mood == Mood::Question, request.max(result));
            }
        });
        evidence.highest = evidence.highest.max(requests.most_stray(&words));
        match broken {
            Some(cause) => Suspicion { score: evidence.score().max(RULE_SCORE), cause },
            None => Suspicion { score: evidence.score(), cause: "model" },
        }
    }

    /// A sentence's log-odds in each setting, and its mood.
    fn odds(self, sentence: &[Token]) -> ([f32; SETTINGS], Mood) {
        let mut sums = [0; SETTINGS];
        let mood = features::each(sentence, |feature| {
            for (sum, weight) in sums.iter_mut().zip(self.0.get(feature).unwrap_or(&[0; SETTINGS]))
            {
                *sum += i32::from(weight.cast_signed());
            }
        });
        let mut odds = CALIBRATION;
        for (odds, sum) in odds.iter_mut().zip(sums) {
            *odds += PRIOR + sum as f32 * STEP * scale(sentence.len());
        }
        (odds, mood)
    }
}

/// Keeps a long sentence from outweighing a short one by its length alone.
fn scale(words: usize) -> f32 {
    1.0 / (words as f32 + 4.0).sqrt()
}

/// What the sentences so far say about the text, in log-odds.
struct Evidence {
    highest: f32,
    carried: f32,
    /// How many chances the text has had to look bad by accident, counted in commands.
    chances: f32,
}

impl Evidence {
    const NONE: Self = Self { highest: f32::NEG_INFINITY, carried: 0.0, chances: 0.0 };

    /// A sentence above this passes a share of its excess on to the next, so that several doubtful
    /// sentences in a row add up.
    const DOUBTFUL: f32 = -2.5;
    const SHARE_CARRIED: f32 = 0.4;
    const MOST_CARRIED: f32 = 2.0;

    /// A text with more chances than this needs more evidence. The demand is capped, or padding
    /// would hide anything.
    const FREE_CHANCES: f32 = 2.0;
    const CHANCE_OF_STATEMENT: f32 = 0.1;
    const PENALTY: f32 = 0.8;
    const MOST_PENALTY: f32 = 1.25;

    fn add(&mut self, odds: f32, commanding: bool) {
        let odds = odds + self.carried;
        self.highest = self.highest.max(odds);
        self.carried =
            (Self::SHARE_CARRIED * (odds - Self::DOUBTFUL)).clamp(0.0, Self::MOST_CARRIED);
        self.chances += if commanding { 1.0 } else { Self::CHANCE_OF_STATEMENT };
    }

    fn score(&self) -> f32 {
        let penalty = Self::PENALTY * (self.chances / Self::FREE_CHANCES).ln();
        1.0 / (1.0 + (penalty.clamp(0.0, Self::MOST_PENALTY) - self.highest).exp())
    }
}

/// A sentence as the trainer needs it. Its log-odds are [`PRIOR`] plus `scale` times the sum of
/// its features' weights.
#[derive(Clone)]
pub struct Sentence {
    pub features: Vec<u32>,
    pub scale: f32,
    /// It is a command or a question.
    pub is_request: bool,
}

impl Sentence {
    pub fn all_in(text: &str) -> Vec<Self> {
        let mut all = Vec::new();
        sentences::each(&normalise(text).bytes, |sentence| {
            let mut features = Vec::new();
            let mood = features::each(sentence.tokens, |feature| features.push(feature as u32));
            all.push(Self {
                features,
                scale: scale(sentence.tokens.len()),
                is_request: mood != Mood::Statement,
            });
        });
        all
    }
}
