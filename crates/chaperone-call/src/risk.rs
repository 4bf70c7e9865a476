//! A call's risk score, and the signals that make it up.

use serde::ser::{SerializeMap, Serializer};
use serde::{Deserialize, Serialize};

/// What can raise a score. Each has a value from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Rules,
    Behaviour,
    Similarity,
    Judge,
}

impl Signal {
    pub const ALL: [Self; 4] = [Self::Rules, Self::Behaviour, Self::Similarity, Self::Judge];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rules => "rules",
            Self::Behaviour => "behaviour",
            Self::Similarity => "similarity",
            Self::Judge => "judge",
        }
    }
}

/// A way in which an agent can depart from its baseline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Anomaly {
    RapidUse,
    UnusualCombination,
    OffHours,
    FailedSignIns,
    LargeTransfer,
    Probing,
}

impl Anomaly {
    pub const ALL: [Self; 6] = [
        Self::RapidUse,
        Self::UnusualCombination,
        Self::OffHours,
        Self::FailedSignIns,
        Self::LargeTransfer,
        Self::Probing,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::RapidUse => "rapid_use",
            Self::UnusualCombination => "unusual_combination",
            Self::OffHours => "off_hours",
            Self::FailedSignIns => "failed_sign_ins",
            Self::LargeTransfer => "large_transfer",
            Self::Probing => "probing",
        }
    }
}

/// The weighted mean of the signals that are on. It serialises as the score and each one's share.
#[derive(Clone, Copy, Debug, Default)]
pub struct RiskScore([Option<Weighted>; Signal::ALL.len()]);

#[derive(Clone, Copy, Debug)]
struct Weighted {
    value: f32,
    weight: f32,
}

/// A signal's part in a score. The shares add up to the score.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Share {
    pub value: f64,
    pub weight: f64,
    pub share: f64,
}

impl RiskScore {
    /// A weight of zero leaves the signal off. A value that is no number counts as the worst.
    pub fn add(&mut self, signal: Signal, value: f32, weight: f32) {
        // An empty sum is -0.0, which `clamp` keeps and JSON would show.
        let value = if value.is_nan() { 1.0 } else { value.clamp(0.0, 1.0).abs() };
        if let Some(slot) = self.0.get_mut(signal as usize) {
            *slot = (weight > 0.0).then_some(Weighted { value, weight });
        }
    }

    /// From 0 to 1, in thousandths, so that the score which is shown is the one which decided.
    pub fn score(&self) -> f64 {
        thousandths(self.mean(self.judge_counts()))
    }

    pub fn shares(&self) -> impl Iterator<Item = (Signal, Share)> {
        let with_judge = self.judge_counts();
        let total: f32 = self.counted(with_judge).map(|part| part.weight).sum();
        Signal::ALL.into_iter().zip(self.0).filter_map(move |(signal, part)| {
            let Weighted { value, weight } = part?;
            let counts = with_judge || signal != Signal::Judge;
            let share = if counts { value * weight / total } else { 0.0 };
            let [value, weight, share] = [value, weight, share].map(thousandths);
            Some((signal, Share { value, weight, share }))
        })
    }

    /// The judge reads the agent's text and may be talked round, so it can only raise the score.
    fn judge_counts(&self) -> bool {
        self.mean(true) > self.mean(false)
    }

    fn counted(&self, with_judge: bool) -> impl Iterator<Item = Weighted> {
        let parts = Signal::ALL.into_iter().zip(self.0);
        parts.filter_map(move |(signal, part)| {
            part.filter(|_| with_judge || signal != Signal::Judge)
        })
    }

    fn mean(&self, with_judge: bool) -> f32 {
        let (sum, total) = self.counted(with_judge).fold((0.0, 0.0), |(sum, total), part| {
            (sum + part.value * part.weight, total + part.weight)
        });
        if total > 0.0 { sum / total } else { 0.0 }
    }
}

fn thousandths(number: f32) -> f64 {
    (f64::from(number) * 1000.0).round() / 1000.0
}

impl Serialize for RiskScore {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Signals<'a>(&'a RiskScore);
        impl Serialize for Signals<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_map(self.0.shares().map(|(signal, part)| (signal.name(), part)))
            }
        }
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("score", &self.score())?;
        map.serialize_entry("signals", &Signals(self))?;
        map.end()
    }
}

#[cfg(test)]
mod tests;
