//! One HTTP request of an agent to an MCP server.

use std::sync::Arc;

use chaperone_call::{Control, Refusal, Verdict};
use chaperone_engine::{Caller, Engine, Permit};
use chaperone_policy::{Operation, Permission, Upstream};
use chaperone_protocol::mcp::{Message, Question};
use parking_lot::Mutex;

use super::Mcp;
use super::screen::Screen;
use super::server::{Request, Response, Server};
use crate::backend::Affinity;
use crate::failure::Failure;

pub(super) struct Visit<'a> {
    pub engine: Arc<Engine>,
    pub mcp: Arc<Mcp>,
    pub caller: &'a Caller,
    pub upstream: &'a Arc<Upstream>,
    pub server: Server,
    /// Its `Mcp-Session-Id`.
    pub session: Option<String>,
    /// Which of the server's addresses knows this agent.
    pub affinity: Mutex<Affinity>,
}

impl Visit<'_> {
    pub fn name(&self) -> &str {
        &self.upstream.name
    }

    /// The full name of one of the server's operations.
    pub fn operation(&self, own: &str) -> String {
        [self.name(), ".", own].concat()
    }

    /// Only a message that is not a call goes without a permit.
    pub async fn send(
        &self,
        permit: Option<&Permit>,
        request: Request,
    ) -> Result<Response, Failure> {
        self.server.send(self, permit, request).await
    }

    pub fn screen<'s>(
        &'s self,
        asked: Option<&'s Message<'s>>,
        operation: Option<Arc<Operation>>,
        permit: Option<&'s Permit>,
    ) -> Screen<'s> {
        Screen { visit: self, asked, operation, permit }
    }

    pub fn check_allowed(&self, questions: &[Question]) -> Result<(), Refusal> {
        let is_denied = |question: &&Question| match question {
            Question::Sampling => self.upstream.mcp.sampling == Permission::Deny,
            Question::Elicitation => self.upstream.mcp.elicitation == Permission::Deny,
        };
        questions.iter().find(is_denied).map_or(Ok(()), |question| {
            let reason = format!("{} is denied for {}", question.name(), self.name());
            Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&self.upstream.source))
        })
    }

    /// Puts a refusal on the record.
    pub async fn refuse(&self, operation: Option<&Operation>, refusal: Refusal) -> Verdict {
        self.engine.refuse(self.caller, operation, refusal).await
    }
}
