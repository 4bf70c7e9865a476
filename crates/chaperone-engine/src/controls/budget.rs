//! `budget`: the most that the call can cost is reserved now, and settled when it ends.

use chaperone_call::{Control, Refusal};
use chaperone_policy::{Agent, Rate, Usd};
use chaperone_store::StoreError;
use compact_str::{CompactString, format_compact};
use serde::Serialize;

use crate::case::Case;
use crate::claims::{Claims, Entry, Shortfall, Unit};
use crate::engine::store_down;
use crate::{BudgetLeft, Caller, Engine};

const OF_USER: &str = " of ";

pub(crate) fn claim(case: &Case<'_>, claims: &mut Claims) -> Result<(), Refusal> {
    let budget = &case.caller.agent.budget;
    if budget.is_empty() {
        return Ok(());
    }
    let price = case.operation.price.map(|usd| usd.0);
    let tokens = case.call.spend.map(|spend| spend.tokens);
    let nano_usd = case.call.spend.and_then(|spend| spend.nano_usd).or(price);
    if tokens.is_some() && nano_usd.is_none() && budget.limits_usd() {
        let reason = "the model has no price, so it cannot be charged to a USD budget; \
                      add it to the upstream's prices";
        // No wait helps, so it is told a whole window, as a call that can never fit is.
        let windows = budget.usd.iter().chain(budget.per_user.usd.iter());
        let retry_after = windows.map(|rate| rate.0.window.0).min();
        let refusal = Refusal::new(Control::Budget, reason).by_rule(&budget.source);
        return Err(Refusal { retry_after, ..refusal });
    }
    for (counter, unit, rate) in limits(case.caller) {
        if let Some(amount) = if unit == Unit::Tokens { tokens } else { nano_usd } {
            claims.add(Entry { counter, rate, unit, amount, explain });
        }
    }
    Ok(())
}

/// The least that is left of the caller's budgets now.
pub(crate) async fn left(engine: &Engine, caller: &Caller) -> Result<BudgetLeft, Refusal> {
    let mut least = BudgetLeft::default();
    for (counter, unit, rate) in limits(caller) {
        let used = engine.store.used(&caller.agent.id, &counter, rate.window.0).await;
        let left = rate.limit.saturating_sub(used.map_err(store_down)?);
        let least = if unit == Unit::Tokens { &mut least.tokens } else { &mut least.nano_usd };
        *least = Some(least.map_or(left, |other| other.min(left)));
    }
    Ok(least)
}

/// How much of one of an agent's own budgets is taken, reservations included.
#[derive(Debug, Serialize)]
pub struct BudgetUse {
    unit: &'static str,
    /// Text, like `used`, so that no reader rounds it.
    limit: String,
    used: String,
    window: String,
}

impl Engine {
    /// The counters of a user's budgets are named for the user.
    pub(crate) async fn forget_spending(
        &self,
        agent: &Agent,
        user: &str,
    ) -> Result<(), StoreError> {
        let per_user = &agent.budget.per_user;
        let tokens = per_user.tokens.iter().map(|rate| ("tokens", *rate));
        for (unit, rate) in tokens.chain(per_user.usd.iter().map(|rate| ("usd", rate.0))) {
            self.store.reset(&agent.id, &format!("{unit}{OF_USER}{user}"), rate.window.0).await?;
        }
        Ok(())
    }

    pub async fn budgets(&self, agent: &Agent) -> Result<Vec<BudgetUse>, StoreError> {
        let tokens = agent.budget.tokens.iter().map(|rate| ("tokens", *rate));
        let mut budgets = Vec::new();
        for (unit, rate) in tokens.chain(agent.budget.usd.iter().map(|rate| ("usd", rate.0))) {
            let show = |n: u64| if unit == "usd" { Usd(n).to_string() } else { n.to_string() };
            let used = show(self.store.used(&agent.id, unit, rate.window.0).await?);
            let window = rate.window.to_string();
            budgets.push(BudgetUse { unit, limit: show(rate.limit), used, window });
        }
        Ok(budgets)
    }
}

/// Each budget that applies to the caller, with the name of its counter.
fn limits(caller: &Caller) -> Vec<(CompactString, Unit, Rate)> {
    let budget = &caller.agent.budget;
    // Calls that name no user share one user's budget.
    let user = format_compact!("{OF_USER}{}", caller.user.as_deref().unwrap_or_default());
    let (per_user, mut limits) = (&budget.per_user, Vec::new());
    for (whose, tokens, usd) in
        [("", &budget.tokens, &budget.usd), (&user, &per_user.tokens, &per_user.usd)]
    {
        limits.extend(
            tokens.iter().map(|rate| (format_compact!("tokens{whose}"), Unit::Tokens, *rate)),
        );
        limits
            .extend(usd.iter().map(|rate| (format_compact!("usd{whose}"), Unit::NanoUsd, rate.0)));
    }
    limits
}

fn explain(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    let Entry { counter, rate, unit, amount, .. } = short.entry;
    let show = |amount: u64| match unit {
        Unit::NanoUsd => format!("${}", Usd(amount)),
        _ => format!("{amount} tokens"),
    };
    let whose = if counter.contains(OF_USER) { "the user's" } else { "the agent's" };
    let budget = format!("{whose} budget of {} in {}", show(rate.limit), rate.window);
    let reason = if *amount > rate.limit {
        format!("this call may use {}, which is more than {budget}", show(*amount))
    } else {
        format!(
            "this call may use {}, and {budget} has {} left; it resets enough in {}s",
            show(*amount),
            show(short.left),
            short.retry_after.as_millis().div_ceil(1000)
        )
    };
    Refusal::new(Control::Budget, reason).by_rule(&case.caller.agent.budget.source)
}
