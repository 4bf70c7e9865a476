//! `approval`: a person has said yes to this very call, if any rule asks for one.

mod rule_of_two;

use std::time::Duration;

use chaperone_call::{Control, Refusal};
use chaperone_policy::{Condition, Rate, Span};

pub(crate) use self::rule_of_two::mark_legs;
use crate::case::Case;
use crate::claims::{Claims, Entry, Unit};
use crate::{Approval, ApprovalStatus, Engine};

/// The answer may be given on another node, so the store is asked.
const POLL: Duration = Duration::from_millis(100);

pub(crate) async fn check(
    engine: &Engine,
    case: &mut Case<'_>,
    gone: impl Future<Output = ()>,
) -> Result<(), Refusal> {
    find_holds(engine, case).await?;
    lift_holds(engine, case, gone).await
}

pub(crate) async fn find_holds(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    own_rule(case);
    if case.caller.agent.rule_of_two {
        rule_of_two::check(engine, case).await?;
    }
    Ok(())
}

/// For a token that is asked for without params: only a rule that holds every call applies.
pub(crate) async fn check_without_params(
    engine: &Engine,
    case: &mut Case<'_>,
) -> Result<(), Refusal> {
    let rule = case.operation.approval.as_ref();
    if rule.is_some_and(|rule| rule.when.as_ref().is_none_or(Condition::always_holds)) {
        own_rule(case);
    }
    lift_holds(engine, case, async {}).await
}

async fn lift_holds(
    engine: &Engine,
    case: &mut Case<'_>,
    gone: impl Future<Output = ()>,
) -> Result<(), Refusal> {
    if case.holds.is_empty() {
        return Ok(());
    }
    if case.is_shadowed() {
        case.waive_holds();
        return Ok(());
    }
    // Boxed, so that the many calls which are not held carry none of this state.
    if let Some(round) = Box::pin(engine.expected_round(case)).await? {
        case.checks.pass(Control::Approval, format!("approved as {}", round.approval));
        case.round = Some(round);
        return Ok(());
    }
    let pass = Box::pin(engine.pass_for(case)).await?;
    case.is_pass = pass.is_some();
    let approval = match pass {
        Some(approval) => approval,
        None => Box::pin(ask(engine, case, gone)).await?,
    };
    if !case.is_pass && approval.status != ApprovalStatus::Approved {
        return Err(held(case, &approval));
    }
    engine.check_not_frozen(&case.caller.agent)?;
    case.checks.pass(Control::Approval, format!("approved as {}", approval.id));
    case.approval = Some(approval);
    Ok(())
}

/// An approval is used once because only one call can take this counter.
pub(crate) fn claim(case: &Case<'_>, claims: &mut Claims) {
    if let Some(round) = &case.round {
        claims.add(round.claim());
    }
    if let Some(token) = case.caller.token.as_ref().filter(|_| case.is_pass) {
        claims.add(token.pass());
    } else if let Some(approval) = &case.approval {
        claims.add(Entry {
            counter: approval.id.as_str().into(),
            rate: Rate { limit: 1, window: Span(approval.lifetime()) },
            unit: Unit::Calls,
            amount: 1,
            explain: |_, _| Refusal::new(Control::Approval, "the approval has been used"),
        });
    }
}

/// Another copy of the call took the approval first, so this one needs its own.
pub(crate) async fn lost_race(engine: &Engine, case: &mut Case<'_>) -> Refusal {
    case.round = None;
    if let Some(taken) = case.approval.take() {
        engine.mark_used(&taken.id).await;
    }
    match Box::pin(engine.approval_for(case)).await {
        Ok(approval) => held(case, &approval),
        Err(refusal) => refusal,
    }
}

fn own_rule(case: &mut Case<'_>) {
    let Some(rule) = &case.operation.approval else { return };
    let why = match rule.when.as_ref().map(|when| (when.holds(&case.call.params), when.text())) {
        None => String::new(),
        Some((Some(true), condition)) => format!(" when {condition}"),
        Some((None, condition)) => format!(", as {condition} could not be decided"),
        Some((Some(false), _)) => return,
    };
    let reason = format!("{} needs approval{why}", case.operation.name);
    case.holds.push(Refusal::new(Control::Approval, reason).by_rule(&rule.source));
}

/// The call's approval, after waiting for the answer if the policy says to.
async fn ask(
    engine: &Engine,
    case: &Case<'_>,
    gone: impl Future<Output = ()>,
) -> Result<Approval, Refusal> {
    let asked = engine.approval_for(case).await?;
    let own_wait = case.operation.approval.as_ref().and_then(|rule| rule.wait);
    let wait = own_wait.or(case.caller.agent.approval_wait);
    let Some(wait) = wait.filter(|_| asked.status == ApprovalStatus::Pending) else {
        return Ok(asked);
    };
    let answer = async {
        loop {
            tokio::time::sleep(POLL).await;
            match engine.approval(&asked.id).await {
                Ok(Some(approval)) if approval.status == ApprovalStatus::Pending => {}
                other => return other.map_err(crate::engine::store_down),
            }
        }
    };
    let answered = tokio::select! {
        biased;
        () = gone => None,
        frozen = engine.until_frozen(&case.caller.agent) => return Err(frozen),
        answered = answer => answered?,
        () = tokio::time::sleep(wait.0) => None,
    };
    match answered {
        Some(approval) if approval.status == ApprovalStatus::Used => {
            engine.approval_for(case).await
        }
        answered => Ok(answered.unwrap_or(asked)),
    }
}

fn held(case: &Case<'_>, approval: &Approval) -> Refusal {
    let state = match approval.status {
        ApprovalStatus::Denied => "was denied",
        ApprovalStatus::Expired => "has expired",
        _ => "is pending",
    };
    let refusal = case.held_for();
    Refusal {
        reason: format!("{}; approval {} {state}", refusal.reason, approval.id),
        approval: Some(Box::new(approval.notice(&case.caller.config().settings.base_path()))),
        ..refusal
    }
}
