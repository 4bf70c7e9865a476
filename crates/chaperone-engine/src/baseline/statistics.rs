//! What is usual for a quantity, and for a choice among things. Both take bounded memory.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Past this many samples, older ones fade, so that a baseline follows a slow change.
const MEMORY: u64 = 1000;
const MAX_HABITS: usize = 512;
/// In nats. With one habit there is no deviation at all, and any novelty would be infinitely far.
const LEAST_SURPRISE_DEVIATION: f64 = 0.5;

/// A running mean and variance.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Spread {
    pub samples: u64,
    pub mean: f64,
    variance: f64,
}

impl Spread {
    pub fn learn(&mut self, sample: f64) {
        self.samples = self.samples.saturating_add(1);
        let weight = 1.0 / self.samples.min(MEMORY) as f64;
        let distance = sample - self.mean;
        self.mean += weight * distance;
        self.variance = (1.0 - weight) * (self.variance + weight * distance * distance);
    }

    /// The most that is still usual. `least_deviation` keeps a very regular agent from being
    /// reported for a trifle.
    pub fn ceiling(&self, sigma: f64, least_deviation: f64) -> f64 {
        self.mean + sigma * self.variance.sqrt().max(least_deviation)
    }
}

/// How often each of a set of things has happened.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Habits {
    pub samples: u64,
    counts: BTreeMap<u64, u64>,
}

impl Habits {
    pub fn learn(&mut self, thing: u64) {
        if self.counts.len() < MAX_HABITS || self.counts.contains_key(&thing) {
            let count = self.counts.entry(thing).or_default();
            *count = count.saturating_add(1);
            self.samples = self.samples.saturating_add(1);
        }
    }

    /// Whether `thing` is new, and more surprising than this agent's choices usually are by `sigma`
    /// deviations. So novelty is not held against an agent that is always doing something new.
    pub fn is_broken_by(&self, thing: u64, sigma: f64) -> bool {
        if self.counts.contains_key(&thing) || self.counts.len() >= MAX_HABITS {
            return false;
        }
        let total = self.samples as f64;
        let (mean, square) = self.counts.values().fold((0.0, 0.0), |(mean, square), count| {
            let chance = *count as f64 / total;
            let surprise = -chance.ln();
            (mean + chance * surprise, square + chance * surprise * surprise)
        });
        let deviation = f64::max(square - mean * mean, 0.0).sqrt().max(LEAST_SURPRISE_DEVIATION);
        // What has never happened counts as having happened half a time.
        (2.0 * total).ln() > mean + sigma * deviation
    }
}
