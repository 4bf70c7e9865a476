//! Exact sliding windows of amounts: rates, budgets, single-use tickets and failed sign-ins.

pub(crate) mod in_memory;
mod in_redis;
pub(crate) mod in_sqlite;
#[cfg(test)]
mod tests;
mod window;

use std::time::Duration;

use chaperone_call::Timestamp;
use serde::{Deserialize, Serialize};

use crate::store::Side;
use crate::succession::{Question, unless_handed_over};
use crate::{Store, StoreError};

/// Some centuries: the sum of a time and a window stays exact in Lua's numbers.
const MAX_WINDOW_MS: u64 = 1 << 43;

/// How many hits a refusal looks through to find its exact wait. See `Window::frees_at`.
const MAX_SCAN: usize = 2_000;

/// Asks for `amount` of a counter that may hold `limit` within any `window`.
///
/// A counter is its scope, name and window, so a changed limit keeps its history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim<'a> {
    pub counter: &'a str,
    pub window: Duration,
    pub limit: u64,
    pub amount: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Admission {
    Admitted {
        at: Timestamp,
        /// What each claim's limit leaves, after this call.
        left: Vec<u64>,
    },
    Refused {
        /// The first claim that does not fit.
        claim: usize,
        left: u64,
        /// Until all would fit. A claim that never can counts as its window.
        retry_after: Duration,
    },
}

/// Replaces the amount that a claim reserved by the amount that was spent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Correction<'a> {
    pub counter: &'a str,
    pub window: Duration,
    pub reserved: u64,
    pub actual: u64,
}

impl Store {
    /// Charges all the claims or none. Claims on the same counter must all hold, and it is charged
    /// once, with the largest of their amounts.
    pub async fn admit(&self, scope: &str, claims: &[Claim<'_>]) -> Result<Admission, StoreError> {
        unless_handed_over!(self, |successor| successor.ask(Question::admit(scope, claims)));
        match self.side() {
            Side::Embedded(embedded) => in_memory::admit(embedded, scope, claims).await,
            // Boxed, so that the futures of the embedded side stay small.
            Side::Redis(remote) => Box::pin(in_redis::admit(&remote.link, scope, claims)).await,
        }
    }

    /// Corrects what was admitted `at`, even past the limit. Like claims, corrections of the same
    /// counter apply once. A reservation that has left its window needs none.
    pub async fn settle(
        &self,
        scope: &str,
        at: Timestamp,
        corrections: &[Correction<'_>],
    ) -> Result<(), StoreError> {
        if changes(corrections).next().is_none() {
            return Ok(());
        }
        unless_handed_over!(self, |successor| successor.ask(Question::settle(
            scope,
            at,
            corrections
        )));
        match self.side() {
            Side::Embedded(embedded) => in_memory::settle(embedded, scope, at, corrections).await,
            Side::Redis(remote) => {
                Box::pin(in_redis::settle(&remote.link, scope, at, corrections)).await
            }
        }
    }

    pub async fn used(
        &self,
        scope: &str,
        counter: &str,
        window: Duration,
    ) -> Result<u64, StoreError> {
        unless_handed_over!(self, |successor| {
            successor.ask(Question::Used(scope.into(), counter.into(), window))
        });
        match self.side() {
            Side::Embedded(embedded) => Ok(in_memory::used(embedded, scope, counter, window)),
            Side::Redis(remote) => {
                Box::pin(in_redis::used(&remote.link, scope, counter, window)).await
            }
        }
    }

    pub async fn reset(
        &self,
        scope: &str,
        counter: &str,
        window: Duration,
    ) -> Result<(), StoreError> {
        unless_handed_over!(self, |successor| {
            successor.ask(Question::Reset(scope.into(), counter.into(), window))
        });
        match self.side() {
            Side::Embedded(embedded) => in_memory::reset(embedded, scope, counter, window).await,
            Side::Redis(remote) => {
                Box::pin(in_redis::reset(&remote.link, scope, counter, window)).await
            }
        }
    }
}

impl<'a> Claim<'a> {
    /// The most that the counter may already hold for this claim to fit, if it ever can.
    fn room(&self, claims: &[Claim<'_>]) -> Option<u64> {
        let twins = claims.iter().filter(|other| other.charge().has_counter_of(&self.charge()));
        self.limit.checked_sub(twins.map(|twin| twin.amount).max().unwrap_or(self.amount))
    }

    fn charge(&self) -> Correction<'a> {
        Correction { counter: self.counter, window: self.window, reserved: 0, actual: self.amount }
    }
}

impl Correction<'_> {
    fn has_counter_of(&self, other: &Correction<'_>) -> bool {
        self.counter == other.counter && millis(self.window) == millis(other.window)
    }
}

/// What admitting `claims` adds to each of their counters.
fn charges<'a>(claims: &[Claim<'a>]) -> impl Iterator<Item = Correction<'a>> {
    merged(claims.iter().map(Claim::charge))
}

fn changes<'a>(corrections: &[Correction<'a>]) -> impl Iterator<Item = Correction<'a>> {
    merged(corrections.iter().copied())
}

/// One correction for each counter that changes. A call has a handful, so comparing every pair
/// beats allocating.
fn merged<'a>(
    all: impl Iterator<Item = Correction<'a>> + Clone,
) -> impl Iterator<Item = Correction<'a>> {
    all.clone().enumerate().filter_map(move |(index, mut one)| {
        for (other_index, other) in all.clone().enumerate() {
            if other.has_counter_of(&one) {
                if other_index < index {
                    return None;
                }
                one.reserved = one.reserved.max(other.reserved);
                one.actual = one.actual.max(other.actual);
            }
        }
        (one.reserved != one.actual).then_some(one)
    })
}

fn millis(window: Duration) -> u64 {
    window.as_millis().min(MAX_WINDOW_MS.into()) as u64
}
