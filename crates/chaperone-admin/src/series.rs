//! The last day of traffic, sampled from the engine's counters and told by other nodes. It starts again with the process.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_engine::{Beat, Engine, Latencies};
use serde::{Deserialize, Serialize};

const POINTS: u64 = 60;
const KEPT_SECONDS: u64 = 15 * 60;
const KEPT_MINUTES: u64 = 24 * 60;
const KEPT_AGENTS: usize = 20;

pub(crate) struct Series {
    seconds: Ring,
    minutes: Ring,
    /// The engine's totals at the last sample.
    allowed: u64,
    blocked: BTreeMap<&'static str, u64>,
    /// This node's traffic since the fleet was last told.
    own: Sample,
}

struct Ring {
    /// The seconds that a sample covers.
    step: u64,
    length: u64,
    /// Each with its first second, oldest first.
    samples: VecDeque<(u64, Sample)>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    allowed: u64,
    blocked: BTreeMap<Cow<'static, str>, u64>,
    beat: Beat,
}

#[derive(Serialize)]
pub(crate) struct Overview {
    step_seconds: u64,
    points: Vec<Point>,
    total: Point,
    blocks_by_control: BTreeMap<Cow<'static, str>, u64>,
    refused_by_agent: BTreeMap<String, u64>,
}

#[derive(Serialize)]
struct Point {
    at: Timestamp,
    allowed: u64,
    blocked: u64,
    calls_per_second: f64,
    /// In percent. `None` without a call.
    block_rate: Option<f64>,
    decision_us: Option<Percentiles>,
    call_us: Option<Percentiles>,
}

#[derive(Serialize)]
struct Percentiles {
    p50: u64,
    p95: u64,
    p99: u64,
}

impl Default for Series {
    fn default() -> Self {
        let ring = |step, length| Ring { step, length, samples: VecDeque::new() };
        let (seconds, minutes) = (ring(1, KEPT_SECONDS), ring(60, KEPT_MINUTES));
        Self { seconds, minutes, allowed: 0, blocked: BTreeMap::new(), own: Sample::default() }
    }
}

impl Series {
    pub fn sample(&mut self, engine: &Engine) {
        let (totals, mut beat) = (engine.totals(), engine.take_pulse());
        beat.refused_by_agent = most(beat.refused_by_agent);
        let before = std::mem::replace(&mut self.blocked, totals.blocks_by_control);
        let since = |(name, now): (&&'static str, &u64)| {
            Some((Cow::Borrowed(*name), now - before.get(name).unwrap_or(&0)))
                .filter(|(_, more)| *more > 0)
        };
        let blocked = self.blocked.iter().filter_map(since).collect();
        let allowed = totals.allowed - std::mem::replace(&mut self.allowed, totals.allowed);
        let sample = Sample { allowed, blocked, beat };
        self.own.add(&sample);
        self.add(engine.clock().now(), &sample);
    }

    /// This node's traffic since the last time, if it had any.
    pub fn take_own(&mut self, engine: &Engine) -> Option<Sample> {
        self.sample(engine);
        Some(std::mem::take(&mut self.own)).filter(|own| *own != Sample::default())
    }

    pub fn add(&mut self, now: Timestamp, sample: &Sample) {
        self.seconds.add(now.seconds(), sample);
        self.minutes.add(now.seconds(), sample);
    }

    /// Sixty points that cover at least `range`, less those from before the process began.
    pub fn overview(&self, range: Duration, uptime: Duration, now: Timestamp) -> Overview {
        let range = range.as_secs().clamp(POINTS, KEPT_MINUTES * 60);
        let ring = if range <= KEPT_SECONDS { &self.seconds } else { &self.minutes };
        let step = range.div_ceil(POINTS).next_multiple_of(ring.step);
        let (end, began) = (now.seconds() + 1, now.seconds().saturating_sub(uptime.as_secs() + 1));
        let first =
            end.next_multiple_of(step).saturating_sub(POINTS * step).max(began / step * step);
        let (mut samples, mut total) = (ring.samples.iter().peekable(), Sample::default());
        let point = |start: u64| {
            let mut sum = Sample::default();
            while let Some((at, sample)) = samples.next_if(|(at, _)| *at < start + step) {
                if *at >= start {
                    sum.add(sample);
                }
            }
            total.add(&sum);
            sum.point(start, (start + step).min(end) - start.max(began))
        };
        let points = (first..end).step_by(step as usize).map(point).collect();
        Overview {
            step_seconds: step,
            points,
            total: total.point(first, end - first.max(began)),
            blocks_by_control: total.blocked,
            refused_by_agent: most(total.beat.refused_by_agent),
        }
    }
}

impl Ring {
    fn add(&mut self, second: u64, sample: &Sample) {
        let start = second / self.step * self.step;
        // A clock that is put back adds to the newest sample, so that they stay in order.
        if self.samples.back().is_none_or(|(newest, _)| *newest < start) {
            self.samples.push_back((start, Sample::default()));
        }
        if let Some((_, newest)) = self.samples.back_mut() {
            newest.add(sample);
        }
        if self.samples.len() as u64 > self.length {
            self.samples.pop_front();
        }
    }
}

impl Sample {
    fn add(&mut self, other: &Self) {
        self.allowed += other.allowed;
        other
            .blocked
            .iter()
            .for_each(|(name, n)| *self.blocked.entry(name.clone()).or_default() += n);
        self.beat.add(&other.beat);
    }

    fn point(&self, start: u64, seconds: u64) -> Point {
        let (allowed, blocked) = (self.allowed, self.blocked.values().sum::<u64>());
        let calls = (allowed + blocked) as f64;
        let hundredths = |number: f64| (number * 100.0).round() / 100.0;
        Point {
            at: Timestamp(start * 1000),
            allowed,
            blocked,
            calls_per_second: hundredths(calls / seconds.max(1) as f64),
            block_rate: (calls > 0.0).then(|| hundredths(100.0 * blocked as f64 / calls)),
            decision_us: Percentiles::of(&self.beat.decisions),
            call_us: Percentiles::of(&self.beat.calls),
        }
    }
}

impl Percentiles {
    fn of(times: &Latencies) -> Option<Self> {
        let [p50, p95, p99] = [50, 95, 99].map(|percent| times.percentile(percent));
        Some(Self { p50: p50?, p95: p95?, p99: p99? })
    }
}

fn most(by_agent: BTreeMap<String, u64>) -> BTreeMap<String, u64> {
    let mut agents: Vec<_> = by_agent.into_iter().collect();
    agents.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    agents.into_iter().take(KEPT_AGENTS).collect()
}

#[cfg(test)]
mod tests;
