//! `agent_identity`: the agent that signed in has a grant for the operation, and is not frozen.

use chaperone_call::{Control, Refusal};

use crate::Engine;
use crate::case::Case;

pub(crate) fn check(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let agent = &case.caller.agent;
    // Again, as a body can take its time and a stream proposes functions long after sign-in.
    engine.check_not_frozen(agent)?;
    if case.grants().next().is_none() {
        let reason = format!("{} has no grant for {}", agent.id, case.operation.shown_name());
        return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&agent.source));
    }
    case.checks.pass(Control::AgentIdentity, "the agent has a grant");
    Ok(())
}
