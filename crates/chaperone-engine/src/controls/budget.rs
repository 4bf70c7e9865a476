//! `budget`: the most that the call can cost is reserved now, and settled when it ends.

use chaperone_call::{Control, Refusal};
use chaperone_policy::{Rate, Usd};
use compact_str::format_compact;

use crate::case::Case;
use crate::claims::{Claims, Entry, Shortfall, Unit};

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
        return Err(Refusal::new(Control::Budget, reason).by_rule(&budget.source));
    }
    // Calls that name no user share one user's budget.
    let user = format_compact!("{OF_USER}{}", case.caller.user.as_deref().unwrap_or_default());
    let per_user = &budget.per_user;
    for (whose, token_rates, usd_rates) in
        [("", &budget.tokens, &budget.usd), (&user, &per_user.tokens, &per_user.usd)]
    {
        let mut add = |name: &str, unit, rate: Rate, amount| {
            let counter = format_compact!("{name}{whose}");
            claims.add(Entry { counter, rate, unit, amount, explain });
        };
        if let Some(amount) = tokens {
            token_rates.iter().for_each(|rate| add("tokens", Unit::Tokens, *rate, amount));
        }
        if let Some(amount) = nano_usd {
            usd_rates.iter().for_each(|rate| add("usd", Unit::NanoUsd, rate.0, amount));
        }
    }
    Ok(())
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
