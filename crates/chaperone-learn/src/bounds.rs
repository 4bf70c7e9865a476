//! Round limits above what was seen. They leave some room, and give no real value away.

use std::collections::VecDeque;
use std::time::Duration;

use chaperone_call::Timestamp;
use rust_decimal::Decimal;

const MINUTE: Duration = Duration::from_secs(60);
const MIN_RATE: usize = 5;
const MIN_LENGTH: usize = 20;

/// The first of 1, 2, 5, 10, 20, ... that is above `seen`.
pub(crate) fn round_above(seen: Decimal) -> Option<u64> {
    let rounds = (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
    rounds.into_iter().find(|round| Decimal::from(*round) > seen)
}

pub(crate) fn length_above(longest: usize) -> Option<u64> {
    round_above(longest.saturating_mul(2).max(MIN_LENGTH).into())
}

/// The most calls that any minute has had.
#[derive(Default)]
pub(crate) struct Peak {
    recent: VecDeque<Timestamp>,
    most: usize,
}

impl Peak {
    pub fn see(&mut self, at: Timestamp) {
        let at = self.recent.back().map_or(at, |last| at.max(*last));
        while self.recent.front().is_some_and(|first| at.since(*first) > MINUTE) {
            self.recent.pop_front();
        }
        self.recent.push_back(at);
        self.most = self.most.max(self.recent.len());
    }

    /// Calls a minute.
    pub fn limit(&self) -> Option<u64> {
        round_above(self.most.saturating_mul(2).max(MIN_RATE).into())
    }
}

#[cfg(test)]
mod tests;
