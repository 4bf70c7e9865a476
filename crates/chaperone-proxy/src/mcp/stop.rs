//! Why a message goes no further, and how each kind of client is told.

use std::sync::Arc;

use chaperone_call::{Refusal, Verdict};
use chaperone_policy::Operation;
use chaperone_protocol::mcp::{
    Message, MessageError, Mismatch, RequestError, Role, VERSION_HEADER, VERSION_META, reply,
};

use super::relay::Relay;
use super::server::Response;
use super::visit::Visit;
use crate::exchange::Exchange;
use crate::failure::Failure;

pub(super) enum Stop {
    /// A fault of the message as MCP, with its JSON-RPC code.
    Protocol(i32, Refusal),
    /// A policy's refusal that is not yet on the record.
    Refused(Option<Arc<Operation>>, Refusal),
    Judged(Box<Verdict>),
    /// The server refused to list its tools, and so would refuse the call.
    Relayed(Box<Response>),
    Failed(Failure),
}

impl Stop {
    pub fn unreadable(error: &MessageError) -> Self {
        let is_syntax = matches!(error, MessageError::Json(_));
        let code = if is_syntax { reply::PARSE_ERROR } else { reply::INVALID_REQUEST };
        Self::Protocol(code, malformed(error))
    }

    pub fn invalid(error: &RequestError, message: &Message<'_>) -> Self {
        match error {
            RequestError::Message(error) => Self::unreadable(error),
            RequestError::UnknownMethod => {
                // To a client of the handshake revisions, 404 says that its session has expired.
                let status = if message.meta(VERSION_META).is_some() { 404 } else { 403 };
                Self::Protocol(reply::METHOD_NOT_FOUND, malformed(error).with_status(status))
            }
            _ => Self::Protocol(reply::INVALID_PARAMS, malformed(error)),
        }
    }

    pub async fn answer(
        self,
        exchange: &mut Exchange,
        visit: &Visit<'_>,
        asked: Option<&Message<'_>>,
    ) {
        let is_call = matches!(self, Self::Judged(_) | Self::Refused(Some(_), _));
        let (code, verdict) = match self {
            Self::Protocol(code, refusal) => (Some(code), visit.refuse(None, refusal).await),
            Self::Refused(operation, refusal) => {
                (None, visit.refuse(operation.as_deref(), refusal).await)
            }
            Self::Judged(verdict) => (None, *verdict),
            Self::Relayed(mut response) => {
                let relay = Relay::new(exchange, visit.screen(None, None, None), None);
                let Err(failure) = relay.run(&mut response).await else { return };
                return exchange.fail(failure).await;
            }
            Self::Failed(failure) => return exchange.fail(failure).await,
        };
        let request = asked.filter(|asked| asked.role == Role::Request);
        let id = request.and_then(|request| request.id.as_ref());
        let is_tool_call = request.is_some_and(|request| request.method() == "tools/call");
        match id.filter(|_| is_tool_call && code.is_none()) {
            Some(id) => exchange.refuse_as(None, reply::refused_tool(id, &verdict)).await,
            None => {
                let error = reply::refusal(id, code.unwrap_or(reply::REFUSED), &verdict);
                // An older client reads no body after an HTTP error, and may close for good.
                let is_older = exchange.head().headers.contains_key(VERSION_HEADER)
                    && request.is_some_and(|request| request.meta(VERSION_META).is_none());
                exchange.refuse_as(Some(&verdict).filter(|_| !(is_call && is_older)), error).await;
            }
        }
    }
}

fn malformed(cause: &impl std::fmt::Display) -> Refusal {
    Refusal::malformed(format!("the MCP message is refused: {cause}"))
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(None, refusal)
    }
}

impl From<Mismatch> for Stop {
    fn from(mismatch: Mismatch) -> Self {
        Self::Protocol(reply::HEADER_MISMATCH, malformed(&mismatch))
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}
