//! Streamable HTTP, played for a stdio server.

use std::io::ErrorKind;

use chaperone_call::json::Kind;
use chaperone_call::{Control, Refusal};
use chaperone_protocol::mcp::{Message, Role, SESSION_HEADER, VERSION_META, reply};
use http::{HeaderMap, Method, StatusCode};
use tokio::time::timeout;

use super::response::Rest;
use super::{Response, UNREADABLE};
use crate::failure::Failure;
use crate::mcp::stdio::{Lanes, Reply, StdioError};
use crate::mcp::visit::Visit;

#[derive(Default)]
struct Played {
    status: StatusCode,
    new_session: Option<String>,
    first: Vec<u8>,
    rest: Option<Rest>,
}

pub(super) async fn send(
    lanes: &Lanes,
    visit: &Visit<'_>,
    method: &Method,
    body: &[u8],
) -> Result<Response, Failure> {
    let played = match (method, visit.session.as_deref()) {
        (&Method::POST, _) => {
            let message = Message::parse(body).or(Err(UNREADABLE))?;
            let posted = timeout(visit.upstream.timeout.0, post(lanes, visit, &message));
            posted.await.or(Err(Failure::TimedOut))?
        }
        (_, None) => Ok(Played { status: StatusCode::METHOD_NOT_ALLOWED, ..Played::default() }),
        (&Method::GET, Some(session)) => lanes.listen(session).map(|replies| Played {
            rest: Some(Rest { replies, patience: None }),
            ..Played::default()
        }),
        (_, Some(session)) => lanes.close(session).map(|()| Played::default()),
    };
    let Played { status, new_session, first, rest } = played.or_else(explain)?;
    let mut headers = HeaderMap::new();
    if let Some(session) = new_session.and_then(|session| session.parse().ok()) {
        headers.insert(SESSION_HEADER, session);
    }
    let limit = visit.caller.config().settings.limits.response_body;
    Ok(Response::local(status, headers, first, rest, limit))
}

async fn post(
    lanes: &Lanes,
    visit: &Visit<'_>,
    message: &Message<'_>,
) -> Result<Played, StdioError> {
    if let Some(id) = message.id.as_ref().filter(|_| message.method() == "initialize") {
        let (first, new_session) = lanes.initialize(message, id).await?;
        return Ok(Played { first, new_session, ..Played::default() });
    }
    let (first, replies) = match lanes.post(visit.session.as_deref(), message).await? {
        Reply::Accepted => return Ok(Played { status: StatusCode::ACCEPTED, ..Played::default() }),
        Reply::Whole(response) => (response, None),
        Reply::Messages(mut replies) => {
            (replies.next().await.ok_or(StdioError::Exited)?, Some(replies))
        }
    };
    let response = Message::parse(&first).ok().filter(Message::is_response);
    let is_stateless = message.meta(VERSION_META).is_some();
    let status = response.as_ref().filter(|_| is_stateless).map_or(StatusCode::OK, status_of);
    let patience = (message.method() != "subscriptions/listen").then_some(visit.upstream.timeout.0);
    let rest = replies.filter(|_| response.is_none()).map(|replies| Rest { replies, patience });
    Ok(Played { status, first, rest, new_session: None })
}

/// The stateless revision gives some errors a status of their own.
fn status_of(response: &Message<'_>) -> StatusCode {
    match response.field("code").filter(|_| response.role == Role::Error).map(|code| &code.kind) {
        Some(Kind::Number("-32020" | "-32021" | "-32022")) => StatusCode::BAD_REQUEST,
        Some(Kind::Number("-32601")) => StatusCode::NOT_FOUND,
        _ => StatusCode::OK,
    }
}

fn explain(error: StdioError) -> Result<Played, Failure> {
    let unavailable = |reason: &str, retry_after| {
        Failure::Refused(Refusal { retry_after, ..Refusal::new(Control::Unavailable, reason) })
    };
    Err(match error {
        StdioError::UnknownSession => {
            let first = reply::error(None, reply::INVALID_REQUEST, "the session has ended");
            return Ok(Played { status: StatusCode::NOT_FOUND, first, ..Played::default() });
        }
        StdioError::Start(ErrorKind::NotFound) => {
            Failure::Unreachable("its command cannot be started: it was not found")
        }
        StdioError::Start(_) => Failure::Unreachable("its command cannot be started"),
        StdioError::Handshake => Failure::Unreachable("its process did not take the handshake"),
        StdioError::Exited => Failure::Broken("its process ended, or the request was cancelled"),
        StdioError::BackingOff(wait) => {
            unavailable("the server's process keeps ending, and waits to be restarted", Some(wait))
        }
        StdioError::Busy => {
            unavailable("the server has too many processes or requests at work", None)
        }
    })
}
