//! How long calls take and whose are refused, since someone last looked.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::Engine;

/// Each doubling of the time is cut in eight, so a percentile is within 7% of the truth.
const STEP_BITS: u32 = 3;
const STEPS: u64 = 1 << STEP_BITS;
/// Enough for over an hour, in microseconds.
const BUCKETS: usize = 240;
const MAX_AGENTS: usize = 256;

#[derive(Default)]
pub(crate) struct Pulse {
    decisions: Timer,
    pub calls: Timer,
    refused: Mutex<BTreeMap<String, u64>>,
}

pub(crate) struct Timer([AtomicU64; BUCKETS]);

/// How many times fell in each bucket.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Latencies(BTreeMap<usize, u64>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Beat {
    /// In the controls, as the metrics have it.
    pub decisions: Latencies,
    /// From a request's arrival to the end of the backend's answer.
    pub calls: Latencies,
    pub refused_by_agent: BTreeMap<String, u64>,
}

impl Engine {
    /// All since the last time, so there can be only one taker.
    pub fn take_pulse(&self) -> Beat {
        let Pulse { decisions, calls, refused } = &self.pulse;
        let refused_by_agent = std::mem::take(&mut *refused.lock());
        Beat { decisions: decisions.take(), calls: calls.take(), refused_by_agent }
    }
}

impl Pulse {
    pub fn count_decision(&self, time: Duration, refused_agent: Option<&str>) {
        self.decisions.count(time.as_micros());
        if let Some(agent) = refused_agent {
            count(&mut self.refused.lock(), agent, 1);
        }
    }
}

fn count(by_agent: &mut BTreeMap<String, u64>, agent: &str, more: u64) {
    if let Some(count) = by_agent.get_mut(agent) {
        *count += more;
    } else if by_agent.len() < MAX_AGENTS {
        by_agent.insert(agent.into(), more);
    }
}

impl Beat {
    pub fn add(&mut self, other: &Self) {
        self.decisions.add(&other.decisions);
        self.calls.add(&other.calls);
        for (agent, more) in &other.refused_by_agent {
            count(&mut self.refused_by_agent, agent, *more);
        }
    }
}

impl Default for Timer {
    fn default() -> Self {
        Self([const { AtomicU64::new(0) }; BUCKETS])
    }
}

impl Timer {
    pub fn count(&self, micros: u128) {
        let bucket = bucket_of(micros.try_into().unwrap_or(u64::MAX)).min(BUCKETS - 1);
        if let Some(count) = self.0.get(bucket) {
            count.fetch_add(1, Relaxed);
        }
    }

    fn take(&self) -> Latencies {
        let counts = self.0.iter().map(|count| count.swap(0, Relaxed));
        Latencies(counts.enumerate().filter(|(_, count)| *count > 0).collect())
    }
}

impl Latencies {
    /// In microseconds. `None` if nothing was timed.
    pub fn percentile(&self, percent: u64) -> Option<u64> {
        let rank = (self.0.values().sum::<u64>() * percent).div_ceil(100);
        let mut seen = 0;
        let (bucket, _) = self.0.iter().find(|(_, count)| {
            seen += **count;
            seen >= rank
        })?;
        Some(middle_of((*bucket).min(BUCKETS) as u64))
    }

    fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(bucket, count)| *self.0.entry(*bucket).or_default() += count);
    }
}

fn bucket_of(micros: u64) -> usize {
    let shift = micros.max(STEPS).ilog2() - STEP_BITS;
    (u64::from(shift) * STEPS + (micros >> shift)) as usize
}

fn middle_of(bucket: u64) -> u64 {
    let shift = (bucket / STEPS).saturating_sub(1);
    ((bucket - shift * STEPS) << shift) + (1 << shift) / 2
}

#[cfg(test)]
mod tests;
