//! What MCP needs beyond other calls: pinned tools, a server's handles, and repeated calls.

mod handles;
mod pins;
mod rounds;

use chaperone_call::json::Node;
use chaperone_call::{Control, Params, Refusal};
use chaperone_detect::injection::{self, Channel, DEFAULT_THRESHOLD};
use chaperone_detect::recall::{Origins, Passage, Recall};

pub use self::handles::Handle;
pub(crate) use self::pins::Listed;
pub use self::pins::{PinnedTool, Tool};
pub(crate) use self::rounds::Round;
use crate::case::Case;
use crate::controls::{guards, identity};
use crate::{Caller, Engine};

/// What is known of an MCP call besides its params.
#[derive(Clone, Copy, Debug, Default)]
pub struct McpCall<'a> {
    /// The pinned tool, whose own schema the params must fit.
    pub tool: Option<&'a Tool>,
    /// The `requestState` of a call that is repeated with answers, or empty if it has none.
    pub repeats: Option<&'a str>,
}

impl Engine {
    /// Lets an agent greet a server and read its lists, if it has any grant there.
    pub fn may_reach(&self, caller: &Caller, upstream: &str) -> Result<(), Refusal> {
        let agent = &caller.agent;
        self.check_not_frozen(agent)?;
        let is_there = |own: &str| own.split_once('.').is_some_and(|(own, _)| own == upstream);
        identity::within_token(caller, is_there)?;
        if agent.shadow || agent.may_reach(upstream) {
            return Ok(());
        }
        let reason = format!("{} has no grant for anything of {upstream}", agent.id);
        Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&agent.source))
    }
}

impl Caller {
    /// Whether the grants and guards allow an operation, as far as these few params can tell.
    /// It decides what a list shows, and nothing is recorded or counted.
    pub fn could_use(&self, operation: &str, params: &Params) -> Result<(), Refusal> {
        let Some(operation) = self.config().operation(operation) else {
            return Err(Refusal::undescribed("no policy describes the operation"));
        };
        identity::within_token(self, |own| own == operation.name)?;
        if self.agent.is_shadowed_in(&operation) {
            return Ok(());
        }
        let mut grants = self.agent.grants_for(&operation.name);
        let Some(first) = grants.next() else {
            let reason = format!("{} has no grant for {}", self.agent.id, operation.shown_name());
            return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&self.agent.source));
        };
        guards::those_given(&operation.guards, params)?;
        guards::those_given(&first.guards, params).or_else(|refusal| {
            let passes = grants.any(|grant| guards::those_given(&grant.guards, params).is_ok());
            if passes { Ok(()) } else { Err(refusal) }
        })
    }
}

/// Whether what a server says of itself holds an address, or looks like an injection.
pub fn could_steer(description: &Node<'_>) -> bool {
    let suspicion =
        description.as_str().map(|text| injection::scan(text, Channel::ToolDescription));
    suspicion.is_some_and(|it| it.score >= DEFAULT_THRESHOLD) || holds_address(description)
}

fn holds_address(value: &Node<'_>) -> bool {
    // In a session that is exposed and has read nothing, only an address fails as prose.
    let mut session = Recall::new(4096);
    session.add(Passage::unreadable(""));
    let prose = Origins::parse(&["model".into()]);
    !prose.is_ok_and(|prose| session.vouch(&value.to_value(), &prose).is_ok())
}

pub(crate) fn fits_own_schema(case: &Case<'_>) -> Result<(), Refusal> {
    let Some(tool) = case.mcp.tool else { return Ok(()) };
    let schema = tool.schema().map_err(|cause| {
        Refusal::undescribed(format!("the tool's own schema cannot be checked: {cause}"))
    })?;
    schema.check(&case.call.params).map_err(Refusal::malformed)
}
