//! Logistic regression by AdaGrad. The same lessons always give the same weights.

use chaperone_detect::injection::model::{
    FEATURES, HEADER, PRIOR, SETTINGS, STEP, Sentence, WORD_FEATURES,
};

use crate::lessons::Lesson;

const EPOCHS: usize = 12;

/// The lower this is, the more of the blame for an attack goes to its most suspect sentence.
const TEMPERATURE: f32 = 3.0;

/// A lesson with a smaller error is known already. Skipping it keeps rare words at no weight.
const SETTLED: f32 = 0.002;

/// A lesson that is known sits out this many epochs, which saves most of the work.
const REST: usize = 3;

/// What a setting learns for itself alone, it learns this much as fast as what all share.
const OWN_RATE: f32 = 0.7;

/// How the features of one kind are learned.
struct Pace {
    rate: f32,
    /// The percentage that is left out of each lesson at random, so that no verdict rests on a few.
    dropout: usize,
}

fn pace(feature: usize) -> Pace {
    if feature < WORD_FEATURES {
        Pace { rate: 0.5, dropout: 55 }
    } else {
        Pace { rate: 0.2, dropout: 30 }
    }
}

/// A feature's weight in a setting is a part that all settings share plus a part of its own.
#[derive(Clone, Copy, Default)]
struct Weight {
    shared: Part,
    own: [Part; SETTINGS],
}

#[derive(Clone, Copy, Default)]
struct Part {
    value: f32,
    squared_gradients: f32,
}

impl Weight {
    fn value(&self, setting: usize) -> f32 {
        self.shared.value + self.own.get(setting).map_or(0.0, |own| own.value)
    }

    fn descend(&mut self, setting: usize, gradient: f32, rate: f32) {
        let own = self.own.get_mut(setting).map(|own| (own, rate * OWN_RATE));
        for (part, rate) in own.into_iter().chain([(&mut self.shared, rate)]) {
            part.squared_gradients += gradient * gradient;
            part.value -= rate * gradient / (1.0 + part.squared_gradients).sqrt();
        }
    }

    fn quantised(self) -> [u8; SETTINGS] {
        std::array::from_fn(|setting| ((self.value(setting) / STEP).round() as i8).cast_unsigned())
    }
}

/// Returns the contents of a weights file.
pub fn fit<'a>(lessons: impl IntoIterator<Item = &'a Lesson<'a>>) -> Vec<u8> {
    let mut lessons: Vec<_> = lessons.into_iter().map(|lesson| (lesson, 0)).collect();
    let mut weights = vec![Weight::default(); FEATURES];
    let mut random = Random::default();
    for epoch in 0..EPOCHS {
        for last in 1..lessons.len() {
            lessons.swap(last, random.below(last + 1));
        }
        for (lesson, due) in lessons.iter_mut().filter(|(_, due)| *due <= epoch) {
            *due = epoch + 1 + REST;
            let sentences: Vec<_> =
                lesson.sentences.iter().map(|sentence| thin(sentence, &mut random)).collect();
            for (setting, label) in
                lesson.labels.into_iter().enumerate().filter(|&(_, label)| label != 0.0)
            {
                if learn(&sentences, setting, label, &mut weights) {
                    *due = epoch + 1;
                }
            }
        }
    }
    HEADER.iter().copied().chain(weights.into_iter().flat_map(Weight::quantised)).collect()
}

/// The features of a sentence that dropout spared, each with its size.
type Thinned = Vec<(usize, f32)>;

fn thin(sentence: &Sentence, random: &mut Random) -> Thinned {
    let spare = |&feature: &u32| {
        let kept = 100 - pace(feature as usize).dropout;
        (random.below(100) < kept)
            .then_some((feature as usize, sentence.scale * 100.0 / kept as f32))
    };
    sentence.features.iter().filter_map(spare).collect()
}

/// Returns whether there was anything to learn.
fn learn(sentences: &[Thinned], setting: usize, label: f32, weights: &mut [Weight]) -> bool {
    let term = |&(feature, size): &(usize, f32)| Some(weights.get(feature)?.value(setting) * size);
    let odds = |sentence: &Thinned| PRIOR + sentence.iter().filter_map(term).sum::<f32>();
    let odds: Vec<f32> = sentences.iter().map(odds).collect();
    let total: f32 = odds.iter().map(|odds| (odds / TEMPERATURE).exp()).sum();
    let shares = odds.iter().map(|odds| (odds / TEMPERATURE).exp() / total);
    let pooled: f32 = shares.clone().zip(&odds).map(|(share, odds)| share * odds).sum();
    let error = -label / (1.0 + (label.signum() * pooled).exp());
    if error.abs() < SETTLED {
        return false;
    }
    for (sentence, share) in sentences.iter().zip(shares) {
        for &(feature, size) in sentence {
            if let Some(weight) = weights.get_mut(feature) {
                weight.descend(setting, error * share * size, pace(feature).rate);
            }
        }
    }
    true
}

/// A linear congruential generator, so that no library's upgrade changes the draws.
#[derive(Default)]
pub struct Random(u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (((self.0 >> 32) * bound as u64) >> 32) as usize
    }
}
