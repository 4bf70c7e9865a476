//! What is usual for one agent, and the rules that notice when it does something else.
//!
//! A sample that breaks a rule is never learned, so an attack cannot make itself usual by going on.

mod keeping;
mod statistics;
mod watch;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use chaperone_call::{Anomaly, Timestamp};
use chaperone_policy::{AnomalyRules, Rate};
use serde::{Deserialize, Serialize, Serializer};

use statistics::{Habits, Spread};
pub(crate) use watch::Baselines;

/// How long what is noticed between calls counts against the calls that follow.
const LINGERS: Duration = Duration::from_secs(300);
/// An agent's hours are not known until it has been seen on every day of the week.
const WEEK: Duration = Duration::from_secs(7 * 86_400);
/// There are many more pairs of operations than operations, so they take longer to learn.
const PAIRS_WARM_UP_FACTOR: u64 = 10;
const LEAST_COUNT_DEVIATION: f64 = 3.0;
const LEAST_LARGE_BYTES: u64 = 16 << 10;
const MAX_SIZED_OPERATIONS: usize = 128;
const SESSION_SLOTS: u64 = 256;

#[derive(Debug, Default)]
pub(crate) struct Baseline {
    learned: Learned,
    /// Whether `learned` has changed since it was stored.
    is_unsaved: bool,
    /// By slot: a session, and the operation that it called last.
    latest: BTreeMap<u64, (u64, u64)>,
    /// Where the agent last called from.
    address: Option<IpAddr>,
    /// Until when each anomaly counts against the agent's calls.
    lingering: [Timestamp; Anomaly::ALL.len()],
    /// The minute in which each was last reported.
    reported: [Option<u64>; Anomaly::ALL.len()],
    /// The rate that a risky call has brought on the agent, and until when.
    pub throttle: Option<(Rate, Timestamp)>,
}

/// The part that is stored. It holds hashes and sums, and nothing that an agent sent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Learned {
    /// How often an operator has had it forgotten.
    resets: u64,
    since: Option<Timestamp>,
    minute: u64,
    calls: Tally,
    refusals: Tally,
    failed_sign_ins: Tally,
    /// The last hour that `hours` has counted.
    hour: u64,
    hours: Habits,
    pairs: Habits,
    /// By operation, the logarithms of the sizes of its params and of its results.
    sizes: BTreeMap<u64, [Spread; 2]>,
}

/// How often something happens in a minute in which the agent is active.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Tally {
    usual: Spread,
    count: u64,
    is_unusual: bool,
}

/// A call, as far as a baseline cares.
#[derive(Clone, Copy)]
pub(crate) struct Seen<'a> {
    pub operation: &'a str,
    pub session: &'a str,
    pub address: IpAddr,
    pub bytes: u64,
}

#[derive(Clone, Copy)]
enum Direction {
    Sent,
    Received,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Anomalies(u8);

impl Baseline {
    fn call(&mut self, seen: Seen<'_>, rules: &AnomalyRules, now: Timestamp) -> Anomalies {
        self.address = Some(seen.address);
        let operation = fingerprint(seen.operation);
        let pair = self.pair(fingerprint(seen.session), operation);
        let learned = self.at(now);
        let mut found = Anomalies::default();
        found.set(Anomaly::RapidUse, learned.calls.add(rules.sigma, rules.warm_up));
        found.set(Anomaly::OffHours, learned.is_off_hours(rules, now));
        let is_unusual = pair.is_some_and(|pair| learned.is_unusual_pair(pair, rules));
        found.set(Anomaly::UnusualCombination, is_unusual);
        let is_large = learned.is_large(operation, Direction::Sent, seen.bytes, rules);
        found.set(Anomaly::LargeTransfer, is_large);
        found
    }

    fn result(&mut self, of: &str, bytes: u64, rules: &AnomalyRules, now: Timestamp) -> Anomalies {
        let is_large = self.at(now).is_large(fingerprint(of), Direction::Received, bytes, rules);
        self.linger(Anomaly::LargeTransfer, is_large, now)
    }

    /// Refusals need no warm-up: until more is learned, the usual number is none.
    fn refusal(&mut self, rules: &AnomalyRules, now: Timestamp) -> Anomalies {
        let is_probing = self.at(now).refusals.add(rules.sigma, 0);
        self.linger(Anomaly::Probing, is_probing, now)
    }

    fn failed_sign_in(&mut self, from: IpAddr, rules: &AnomalyRules, now: Timestamp) -> Anomalies {
        let mut found = Anomalies::default();
        found.set(Anomaly::FailedSignIns, self.at(now).failed_sign_ins.add(rules.sigma, 0));
        // Anyone can claim an agent's name, and a stranger must not get its calls refused.
        self.linger(Anomaly::FailedSignIns, !found.is_empty() && self.address == Some(from), now);
        found
    }

    fn lingering(&self, now: Timestamp) -> Anomalies {
        let all = Anomaly::ALL.into_iter().zip(self.lingering);
        all.filter_map(|(anomaly, until)| (now < until).then_some(anomaly)).collect()
    }

    /// Those of `found` that have not been reported in this minute.
    fn news(&mut self, found: Anomalies, now: Timestamp) -> Anomalies {
        let minute = Some(now.seconds() / 60);
        let is_news = |anomaly: &Anomaly| {
            let reported = self.reported.get_mut(*anomaly as usize);
            reported.is_some_and(|reported| std::mem::replace(reported, minute) != minute)
        };
        found.iter().filter(is_news).collect()
    }

    fn linger(&mut self, anomaly: Anomaly, is_found: bool, now: Timestamp) -> Anomalies {
        if is_found && let Some(until) = self.lingering.get_mut(anomaly as usize) {
            *until = now.plus(LINGERS);
        }
        is_found.then_some(anomaly).into_iter().collect()
    }

    /// This operation together with the one before it in the session, if that is still known.
    fn pair(&mut self, session: u64, operation: u64) -> Option<u64> {
        let (owner, before) = self.latest.insert(session % SESSION_SLOTS, (session, operation))?;
        (owner == session).then_some(before.rotate_left(1) ^ operation)
    }

    fn at(&mut self, now: Timestamp) -> &mut Learned {
        self.is_unsaved = true;
        let (learned, minute) = (&mut self.learned, now.seconds() / 60);
        // Only forwards: threads read the clock before they take their turn.
        if minute > learned.minute {
            learned.end_minute();
            learned.minute = minute;
        }
        learned
    }
}

impl Learned {
    /// A minute without a call teaches nothing, so strangers alone cannot shape a baseline.
    fn end_minute(&mut self) {
        let was_active = self.calls.count > 0;
        for tally in [&mut self.calls, &mut self.refusals, &mut self.failed_sign_ins] {
            if was_active && !tally.is_unusual {
                tally.usual.learn(tally.count as f64);
            }
            (tally.count, tally.is_unusual) = (0, false);
        }
    }

    fn is_off_hours(&mut self, rules: &AnomalyRules, now: Timestamp) -> bool {
        let hour = now.seconds() / 3600;
        let age = now.since(*self.since.get_or_insert(now));
        if hour <= self.hour {
            return false;
        }
        // The epoch began on a Thursday.
        let is_weekend = matches!(hour / 24 % 7, 2 | 3);
        let slot = hour % 24 + 24 * u64::from(is_weekend);
        let is_warm = age >= WEEK && self.hours.samples >= rules.warm_up;
        if is_warm && self.hours.is_broken_by(slot, rules.sigma) {
            return true;
        }
        self.hour = hour;
        self.hours.learn(slot);
        false
    }

    fn is_unusual_pair(&mut self, pair: u64, rules: &AnomalyRules) -> bool {
        let is_warm = self.pairs.samples >= rules.warm_up.saturating_mul(PAIRS_WARM_UP_FACTOR);
        let is_unusual = is_warm && self.pairs.is_broken_by(pair, rules.sigma);
        if !is_unusual {
            self.pairs.learn(pair);
        }
        is_unusual
    }

    /// Sizes differ by factors, so their logarithms are compared. One deviation at least doubles.
    fn is_large(&mut self, of: u64, way: Direction, bytes: u64, rules: &AnomalyRules) -> bool {
        // The operations that find no room share one entry.
        let has_room = self.sizes.len() < MAX_SIZED_OPERATIONS || self.sizes.contains_key(&of);
        let [sent, received] = self.sizes.entry(if has_room { of } else { 0 }).or_default();
        let usual = match way {
            Direction::Sent => sent,
            Direction::Received => received,
        };
        let size = (bytes as f64).ln_1p();
        let is_large = bytes >= LEAST_LARGE_BYTES
            && usual.samples >= rules.warm_up
            && size > usual.ceiling(rules.sigma, std::f64::consts::LN_2);
        if !is_large {
            usual.learn(size);
        }
        is_large
    }
}

impl Tally {
    /// Counts one more, and says whether that is too many.
    fn add(&mut self, sigma: f64, warm_up: u64) -> bool {
        self.count = self.count.saturating_add(1);
        let least_deviation = LEAST_COUNT_DEVIATION.max(self.usual.mean / 4.0);
        self.is_unusual = self.usual.samples >= warm_up
            && self.count as f64 > self.usual.ceiling(sigma, least_deviation);
        self.is_unusual
    }
}

/// The same in every process, as it is stored.
fn fingerprint(name: &str) -> u64 {
    blake3::hash(name.as_bytes()).as_bytes().first_chunk().copied().map_or(0, u64::from_le_bytes)
}

impl Anomalies {
    pub fn is_empty(&self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Anomaly> {
        Anomaly::ALL.into_iter().filter(move |anomaly| self.0 & (1 << *anomaly as u8) != 0)
    }

    pub fn and(self, others: Self) -> Self {
        Self(self.0 | others.0)
    }

    fn set(&mut self, anomaly: Anomaly, is_found: bool) {
        self.0 |= u8::from(is_found) << anomaly as u8;
    }
}

impl FromIterator<Anomaly> for Anomalies {
    fn from_iter<I: IntoIterator<Item = Anomaly>>(anomalies: I) -> Self {
        Self(anomalies.into_iter().fold(0, |bits, anomaly| bits | (1 << anomaly as u8)))
    }
}

impl Serialize for Anomalies {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[cfg(test)]
mod tests;
