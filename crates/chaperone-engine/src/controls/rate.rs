//! `rate_limiting`: exact sliding windows for the agent, the operation and the session.

use chaperone_call::{Control, Refusal, RuleSource};
use chaperone_policy::{Located, OneOrMany, Rate, Span};
use compact_str::{CompactString, format_compact};

use crate::case::Case;
use crate::claims::{Claims, Entry, Shortfall, Unit};

pub(crate) fn claim(case: &Case<'_>, claims: &mut Claims) {
    let operation = case.operation;
    // A call that only shadow mode lets through uses up nothing of the rate that is being tried.
    for rate in rates(&operation.rate, &operation.burst).filter(|_| case.waived.is_none()) {
        // An operation's name has a dot and no space, so it cannot be any other counter's.
        claims.add(one_call(operation.name.as_str().into(), rate, over_operation_rate));
    }
    claim_for_agent(case, claims);
    claim_for_session(case, claims);
}

/// All that asking for a token counts against.
pub(crate) fn claim_for_agent(case: &Case<'_>, claims: &mut Claims) {
    let agent = &case.caller.agent;
    for rate in rates(&agent.rate, &agent.burst) {
        claims.add(one_call("calls".into(), rate, over_agent_rate));
    }
}

fn claim_for_session(case: &Case<'_>, claims: &mut Claims) {
    let (caller, rules) = (case.caller, &case.caller.agent.session);
    if let Some(rate) = rules.max_repeats {
        claims.add(one_call(format_compact!("repeats {}", case.fingerprint()), rate, in_a_loop));
    }
    if let Some(limit) = rules.max_calls {
        let rate = Rate { limit, window: caller.config().settings.sessions.idle };
        claims.add(one_call(format_compact!("session {}", caller.session), rate, over_session_cap));
    }
}

fn one_call(
    counter: CompactString,
    rate: Rate,
    explain: fn(&Case<'_>, &Shortfall<'_>) -> Refusal,
) -> Entry {
    Entry { counter, rate, unit: Unit::Calls, amount: 1, explain }
}

fn rates<'a>(
    rates: &'a Located<OneOrMany<Rate>>,
    burst: &Option<Located<u64>>,
) -> impl Iterator<Item = Rate> + use<'a> {
    let burst = burst.as_ref().map(|burst| Rate { limit: burst.value, window: Span::seconds(1) });
    rates.iter().copied().chain(burst)
}

fn over_operation_rate(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    let operation = case.operation;
    over_rate(&operation.name, &operation.rate, &operation.burst, short)
}

fn over_agent_rate(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    let agent = &case.caller.agent;
    over_rate(&agent.id, &agent.rate, &agent.burst, short)
}

fn over_rate(
    name: &str,
    rates: &Located<OneOrMany<Rate>>,
    burst: &Option<Located<u64>>,
    short: &Shortfall<'_>,
) -> Refusal {
    let rate = short.entry.rate;
    match burst.as_ref().filter(|_| !rates.contains(&rate)) {
        Some(burst) => {
            refusal(format!("{name} has reached its burst of {}", rate.limit), &burst.source, short)
        }
        None => refusal(format!("{name} has reached its rate of {rate}"), &rates.source, short),
    }
}

fn in_a_loop(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    let Rate { limit, window } = short.entry.rate;
    let cause =
        format!("this session is in a loop: it made this very call {limit} times in {window}");
    refusal(cause, &case.caller.agent.session.source, short)
}

fn over_session_cap(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    let cause = format!("this session has reached its cap of {} calls", short.entry.rate.limit);
    refusal(cause, &case.caller.agent.session.source, short)
}

fn refusal(cause: String, rule: &RuleSource, short: &Shortfall<'_>) -> Refusal {
    let reason = format!("{cause}; retry in {}s", short.retry_after.as_millis().div_ceil(1000));
    Refusal::new(Control::RateLimiting, reason).by_rule(rule)
}
