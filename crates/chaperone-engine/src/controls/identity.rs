//! `agent_identity`: the agent that signed in has a grant for the operation, and is not frozen.

use chaperone_call::{Control, Refusal};

use crate::case::Case;
use crate::{Caller, Engine};

pub(crate) fn check(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let agent = &case.caller.agent;
    is_entitled(engine, case)?;
    if case.grants().next().is_none() {
        let reason = format!("{} has no grant for {}", agent.id, case.operation.shown_name());
        return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&agent.source));
    }
    case.checks.pass(Control::AgentIdentity, "the agent has a grant");
    Ok(())
}

/// What holds whatever the grants are: the agent is not frozen, and its token covers the call.
pub(crate) fn is_entitled(engine: &Engine, case: &Case<'_>) -> Result<(), Refusal> {
    // Again, as a body can take its time and a stream proposes functions long after sign-in.
    engine.check_not_frozen(&case.caller.agent)?;
    // A function comes here only out of the answer to a model request that the token covered.
    if case.purpose.is_passage() && case.operation.name.starts_with("function.") {
        return Ok(());
    }
    within_token(case.caller, |own| own == case.operation.name)
}

/// Refuses a caller with an access token, unless the token's operation `covers` what is asked.
pub(crate) fn within_token(caller: &Caller, covers: impl Fn(&str) -> bool) -> Result<(), Refusal> {
    let Some(token) = caller.token.as_ref().filter(|token| !covers(&token.operation)) else {
        return Ok(());
    };
    let own = caller.config().operation(&token.operation);
    let name = own.as_ref().map_or("another operation", |own| own.shown_name());
    Err(Refusal::new(Control::AgentIdentity, format!("the token is for {name} alone")))
}
