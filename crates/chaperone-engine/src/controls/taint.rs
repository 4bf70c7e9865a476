//! `taint_tracking`: each traced value came from where the policy says it may, and the session
//! has done nothing that this call must not follow.

use chaperone_call::{Control, Found, Refusal};
use chaperone_policy::{Located, Sequence};
use chaperone_store::Session;

use crate::Engine;
use crate::case::{Case, Untraced};
use crate::memory::sequence_mark;

/// A person reads the reason, so it names no more fields than this.
const MAX_NAMED_FIELDS: usize = 5;

pub(crate) async fn check(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let (caller, operation) = (case.caller, case.operation);
    engine.hear_conversation(caller, &case.call.said).await?;
    let all = caller.config().policy.sequences.iter();
    let sequences: Vec<_> = all.filter(|rule| rule.ends_with(&operation.name)).collect();
    let mut details = "no rule asks where its values came from";
    if !operation.origins.is_empty() || !sequences.is_empty() {
        let session = engine.current_session(caller).await?;
        origins(case, &session)?;
        sequences.into_iter().try_for_each(|rule| sequence(case, &session, rule))?;
        details = match (case.holds.is_empty(), session.is_exposed()) {
            (false, _) => "a person approved it",
            (true, true) => "every traced value is vouched for",
            (true, false) => "the session has read nothing untrusted",
        };
    }
    case.checks.pass(Control::TaintTracking, details);
    Ok(())
}

fn origins(case: &mut Case<'_>, session: &Session) -> Result<(), Refusal> {
    if !session.is_exposed() {
        return Ok(());
    }
    let (mut reasons, mut rule) = (Vec::new(), None);
    for (path, origins) in &case.operation.origins {
        let vouched = path.visit(&case.call.params, &mut |found| match found {
            Found::Absent => Ok(()),
            Found::Blocked(outer) => {
                Err((format!("cannot be traced inside {}", outer.kind()), None))
            }
            Found::Value(value) => session
                .vouch(value, origins)
                .map_err(|unvouched| (unvouched.to_string(), unvouched.source().map(Into::into))),
        });
        if let Err((cause, source)) = vouched {
            reasons.push(format!("{path} {cause}"));
            rule.get_or_insert(&origins.source);
            case.untraced.push(Untraced { field: path.to_string(), source });
        }
    }
    let Some(rule) = rule else { return Ok(()) };
    reasons.truncate(MAX_NAMED_FIELDS);
    let refusal = Refusal::new(Control::TaintTracking, reasons.join("; ")).by_rule(rule);
    case.hold_or_refuse(case.caller.agent.on_taint, refusal)
}

fn sequence(
    case: &mut Case<'_>,
    session: &Session,
    rule: &Located<Sequence>,
) -> Result<(), Refusal> {
    let spared =
        || rule.when.as_ref().is_some_and(|when| when.holds(&case.call.params) == Some(false));
    if !session.has_mark(&sequence_mark(rule)) || spared() {
        return Ok(());
    }
    let earlier: Vec<_> = rule.after.iter().map(ToString::to_string).collect();
    let reason = format!(
        "{} may not follow {} in one session (sequence {})",
        case.operation.shown_name(),
        earlier.join(" or "),
        rule.name
    );
    case.hold_or_refuse(
        rule.action,
        Refusal::new(Control::TaintTracking, reason).by_rule(&rule.source),
    )
}
