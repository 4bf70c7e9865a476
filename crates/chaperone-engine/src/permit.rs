//! The proof that a call was allowed, and the end of its way.

use std::sync::Arc;
use std::time::Instant;

use chaperone_call::{Checks, Spend, Verdict};
use chaperone_policy::Operation;

use crate::case::Case;
use crate::claims::Charge;
use crate::monitoring::UpstreamSpan;
use crate::tools::Round;
use crate::{Caller, Engine, Lease};

/// Only the pipeline makes one, and the code that sends a call upstream takes one.
#[derive(Debug)]
#[must_use = "pass it to Engine::finish, which settles the budget and records the result"]
pub struct Permit {
    pub operation: Arc<Operation>,
    /// Whether the call changes something or sends data out.
    pub acts: bool,
    /// The credential that goes out with the call.
    pub lease: Option<Lease>,
    checks: Checks,
    charge: Charge,
    /// Set if a person approved the call.
    pub(crate) round: Option<Round>,
    pub(crate) issued: Instant,
    pub(crate) span: Option<Box<UpstreamSpan>>,
}

/// The least that is left of any of the agent's budgets. `None` where it has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BudgetLeft {
    pub tokens: Option<u64>,
    pub nano_usd: Option<u64>,
}

/// How an allowed call ended.
#[derive(Debug, Default)]
pub struct Outcome {
    /// `None` if the backend never answered.
    pub status: Option<u16>,
    /// Of the answer's body, as the backend sent it.
    pub result_hash: Option<blake3::Hash>,
    pub result_bytes: u64,
    /// What the call really used. `None` leaves the reservation as it is.
    pub spend: Option<Spend>,
    /// Whether a model's provider declined because of the content.
    pub is_provider_refusal: bool,
    /// Why the answer did not reach the agent whole.
    pub failure: Option<String>,
    /// The kind of that failure, if the backend is to blame for it.
    pub fault: Option<&'static str>,
    /// The input and the output tokens, as a model's provider reported them.
    pub usage: Option<(u64, u64)>,
}

impl Permit {
    pub(crate) fn new(case: Case<'_>, charge: Charge) -> Self {
        let (operation, round) = (case.operation.clone(), Round::of(&case));
        let (issued, span) = (Instant::now(), UpstreamSpan::begin(&case));
        Self {
            operation,
            acts: case.acts(),
            lease: case.lease,
            checks: case.checks,
            charge,
            round,
            issued,
            span,
        }
    }

    /// What is left if the call uses `spend`, or with `None` while it holds its reservation.
    pub fn budget_left(&self, spend: Option<Spend>) -> BudgetLeft {
        self.charge.left(spend)
    }
}

impl Engine {
    pub async fn finish(&self, caller: &Caller, permit: Permit, mut outcome: Outcome) {
        let price = permit.operation.price.map(|usd| Spend { tokens: 0, nano_usd: Some(usd.0) });
        outcome.spend = outcome.spend.or(price);
        self.observe_answer(caller, &permit, &outcome);
        if let Some(spend) = outcome.spend {
            permit.charge.settle(self, caller, spend).await;
            self.stats.count_spend(&caller.agent.id, spend);
        }
        if outcome.is_provider_refusal {
            self.stats.count_provider_refusal();
        }
        self.copy_end(caller, &permit.operation, &outcome);
        self.record_result(caller, &permit.operation, &outcome);
    }

    /// Ends a call that the agent makes for itself, so that there is no result to wait for.
    pub fn finish_unsent(&self, caller: &Caller, permit: Permit) -> Verdict {
        if let Some(usd) = permit.operation.price {
            self.stats.count_spend(&caller.agent.id, Spend { tokens: 0, nano_usd: Some(usd.0) });
        }
        self.verdict(&caller.arrival, permit.checks, None)
    }
}
