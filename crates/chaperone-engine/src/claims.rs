//! What a call takes from the agent's counters: rates, budgets and the one use of an approval.

use std::time::Duration;

use chaperone_call::{Control, Refusal, Spend, Timestamp};
use chaperone_policy::Rate;
use chaperone_store::{Admission, Claim, Correction};
use compact_str::CompactString;

use crate::case::Case;
use crate::engine::store_down;
use crate::inspection::Found;
use crate::{BudgetLeft, Caller, Engine};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    Calls,
    Tokens,
    NanoUsd,
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub counter: CompactString,
    pub rate: Rate,
    pub unit: Unit,
    pub amount: u64,
    /// Words the refusal, which few calls need.
    pub explain: fn(&Case<'_>, &Shortfall<'_>) -> Refusal,
}

pub(crate) struct Shortfall<'a> {
    pub entry: &'a Entry,
    pub left: u64,
    pub retry_after: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Claims(Vec<Entry>);

/// Claims that the store has admitted, each with what was left after it.
#[derive(Debug, Default)]
pub(crate) struct Charge {
    at: Timestamp,
    entries: Vec<Entry>,
    left: Vec<u64>,
}

impl Claims {
    pub fn add(&mut self, entry: Entry) {
        self.0.push(entry);
    }

    pub async fn admit(self, engine: &Engine, case: &mut Case<'_>) -> Result<Charge, Refusal> {
        let claims: Vec<_> = self.0.iter().map(Entry::claim).collect();
        let admission = match claims.as_slice() {
            [] => Admission::Admitted { at: Timestamp::default(), left: Vec::new() },
            claims => {
                engine.store.admit(&case.caller.agent.id, claims).await.map_err(store_down)?
            }
        };
        case.checks.pass(Control::RateLimiting, "within every rate");
        match admission {
            Admission::Admitted { at, left } => {
                if self.0.iter().any(|entry| entry.unit != Unit::Calls) {
                    case.checks.pass(Control::Budget, "within every budget");
                }
                Ok(Charge { at, entries: self.0, left })
            }
            Admission::Refused { claim, left, retry_after } => {
                let explained = self
                    .0
                    .get(claim)
                    .map(|entry| (entry.explain)(case, &Shortfall { entry, left, retry_after }));
                let refusal = explained
                    .unwrap_or_else(|| Refusal::new(Control::RateLimiting, "a limit is reached"));
                if refusal.control == Control::ContentInspection {
                    engine.count_found(case.caller, Found::Volume, 1);
                }
                Err(Refusal { retry_after: Some(retry_after), ..refusal })
            }
        }
    }

    /// Looks at the counters and takes nothing. The wait that it tells of is the longest possible.
    pub async fn would_fit(self, engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
        case.checks.pass(Control::RateLimiting, "within every rate");
        for entry in &self.0 {
            let Claim { counter, window, limit, amount } = entry.claim();
            let used = engine.store.used(&case.caller.agent.id, counter, window).await;
            let left = limit.saturating_sub(used.map_err(store_down)?);
            if amount > left {
                return Err((entry.explain)(case, &Shortfall { entry, left, retry_after: window }));
            }
            if entry.unit != Unit::Calls {
                case.checks.pass(Control::Budget, "within every budget");
            }
        }
        Ok(())
    }
}

impl Entry {
    fn claim(&self) -> Claim<'_> {
        let Self { counter, rate, amount, .. } = self;
        Claim { counter, window: rate.window.0, limit: rate.limit, amount: *amount }
    }

    /// What this entry comes to once the call's real spend is known.
    fn actual(&self, spend: Option<Spend>) -> u64 {
        match (self.unit, spend) {
            (Unit::Tokens, Some(spend)) => spend.tokens,
            (Unit::NanoUsd, Some(Spend { nano_usd: Some(nano_usd), .. })) => nano_usd,
            _ => self.amount,
        }
    }
}

impl Charge {
    /// The least that any budget has left, once the reservation is replaced by `spend`.
    pub fn left(&self, spend: Option<Spend>) -> BudgetLeft {
        let least = |unit| {
            let budgets =
                self.entries.iter().zip(&self.left).filter(|(entry, _)| entry.unit == unit);
            budgets
                .map(|(entry, left)| (left + entry.amount).saturating_sub(entry.actual(spend)))
                .min()
        };
        BudgetLeft { tokens: least(Unit::Tokens), nano_usd: least(Unit::NanoUsd) }
    }

    pub async fn settle(&self, engine: &Engine, caller: &Caller, spend: Spend) {
        self.correct(engine, caller, |entry| entry.actual(Some(spend))).await;
    }

    /// For a call that was refused after all.
    pub async fn refund(&self, engine: &Engine, caller: &Caller) {
        self.correct(engine, caller, |_| 0).await;
    }

    async fn correct(&self, engine: &Engine, caller: &Caller, actual: impl Fn(&Entry) -> u64) {
        let mut corrections: Vec<Correction<'_>> = Vec::new();
        for entry in self.entries.iter().filter(|entry| actual(entry) != entry.amount) {
            let Claim { counter, window, amount: reserved, .. } = entry.claim();
            // Two limits on one counter and window were charged once.
            if !corrections.iter().any(|other| (other.counter, other.window) == (counter, window)) {
                corrections.push(Correction { counter, window, reserved, actual: actual(entry) });
            }
        }
        if !corrections.is_empty()
            && let Err(error) = engine.store.settle(&caller.agent.id, self.at, &corrections).await
        {
            tracing::error!(agent = caller.agent.id, %error, "a reservation stays as it was made");
            crate::monitoring::count_store_error();
        }
    }
}
