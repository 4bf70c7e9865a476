//! Whether an agent's message may go to its server.

use std::sync::Arc;

use bytes::Bytes;
use chaperone_call::json::{self, Node};
use chaperone_call::{Call, Control, Params, Refusal};
use chaperone_engine::{Caller, Handle, McpCall, Permit, Purpose, Tool};
use chaperone_policy::{Operation, Permission, Upstream};
use chaperone_protocol::coding::Coding;
use chaperone_protocol::mcp::{
    self, Ask, Message, ParamHeaders, Question, Role, SESSION_HEADER, reply,
};
use chaperone_protocol::rest::MediaType;
use http::{HeaderMap, HeaderName, Method, header};

use super::lookup::{self, Listing};
use super::open_ids::OpenId;
use super::server::Server;
use super::stop::Stop;
use super::visit::Visit;
use crate::backend::Affinity;
use crate::exchange::Exchange;
use crate::wiring::no_upstream;

#[derive(Default)]
pub(super) struct Admitted {
    /// One for a call, none for housekeeping, and one for each resource of a subscription.
    pub permits: Vec<Permit>,
    /// Whose rules hold for the response.
    pub operation: Option<Arc<Operation>>,
    pub open_id: Option<OpenId>,
}

/// Checks the head, and reads the body.
pub(super) async fn read<'a>(
    exchange: &mut Exchange,
    caller: &'a Caller,
    upstream: &'a Arc<Upstream>,
    path: &str,
) -> Result<(Visit<'a>, Bytes), Refusal> {
    let (method, headers) = (exchange.head().method.clone(), &exchange.head().headers);
    let is_known = |origin: &[u8]| {
        upstream.mcp.origins.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(origin))
    };
    if !headers.get_all(header::ORIGIN).iter().all(|origin| is_known(origin.as_bytes())) {
        let reason = "the request's Origin is not listed under `mcp.origins`";
        return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&upstream.source));
    }
    if upstream.mcp.resumption == Permission::Deny && headers.keys().any(is_last_event_id) {
        let reason = format!("resumption is denied for {}", upstream.name);
        return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&upstream.source));
    }
    if !matches!(path, "" | "/") || exchange.target().1.is_some() {
        return Err(Refusal::undescribed("an MCP server is at its prefix, with no path or query"));
    }
    if !matches!(method, Method::POST | Method::GET | Method::DELETE) {
        return Err(Refusal::malformed("MCP takes POST, GET and DELETE").with_status(405));
    }
    let is_json = MediaType::of(headers).is_some_and(|media| media.is_json() && media.is_utf8());
    if method == Method::POST && !(is_json && Coding::of(headers) == Ok(Coding::Identity)) {
        let reason = "an MCP message is uncompressed application/json, in UTF-8";
        return Err(Refusal::malformed(reason).with_status(415));
    }
    let session = session(headers)?;
    let body = exchange.read_body().await?;
    if method != Method::POST && !body.is_empty() {
        return Err(Refusal::malformed("only a POST can carry an MCP message"));
    }
    let server = Server::new(exchange, caller, upstream, &body).ok_or_else(no_upstream)?;
    let (engine, mcp) = (exchange.engine.clone(), exchange.mcp().clone());
    let affinity = Affinity::Agent(caller.agent.id.clone()).into();
    Ok((Visit { engine, mcp, caller, upstream, server, session, affinity }, body))
}

fn is_last_event_id(name: &HeaderName) -> bool {
    name.as_str().split(['-', '_']).eq(["last", "event", "id"])
}

fn session(headers: &HeaderMap) -> Result<Option<String>, Refusal> {
    // CGI and its heirs give `a_b` and `a-b` the same variable.
    let is_twin = |name: &str| {
        name.starts_with("mcp") && name.contains('_') && !name.starts_with("mcp-param-")
    };
    let has_twin = headers.keys().any(|name| is_twin(name.as_str()));
    let mut ids = headers.get_all(SESSION_HEADER).iter().map(|id| id.to_str().ok());
    match (ids.next(), ids.next()) {
        (None, _) if !has_twin => Ok(None),
        (Some(Some(id)), None) if !has_twin => Ok(Some(id.into())),
        _ => Err(Refusal::malformed("an Mcp- header is repeated or has another spelling")),
    }
}

/// `message` is `None` for a GET or a DELETE.
pub(super) async fn judge(
    exchange: &mut Exchange,
    visit: &Visit<'_>,
    message: Option<&Message<'_>>,
) -> Result<Admitted, Stop> {
    let Some(message) = message else {
        visit.engine.may_reach(visit.caller, visit.name())?;
        return own_session(visit).await.map(|()| Admitted::default());
    };
    let ask = Ask::read(visit.name(), message).map_err(|error| Stop::invalid(&error, message))?;
    mcp::check_headers(&exchange.head().headers, message)?;
    own_session(visit).await?;
    let request_id = message.id.as_ref().filter(|_| message.role == Role::Request);
    // A local server gets ids of ours, which never clash.
    let session = visit.session.as_ref().filter(|_| matches!(visit.server, Server::Remote(..)));
    let open_id = session.zip(request_id).map(|(session, id)| {
        visit.mcp.open_ids.open(&visit.caller.agent.id, [visit.name(), session, id.key()])
    });
    let open_id = open_id.transpose().map_err(|it| Stop::Protocol(reply::INVALID_REQUEST, it))?;
    visit.check_allowed(&Question::answered_in(message))?;

    let (mut tool, mut operation) = (None, None);
    let calls = match ask {
        Ask::Housekeeping => Vec::new(),
        Ask::Tool(call) => {
            tool = pinned(exchange, visit, message, &call).await?;
            vec![call]
        }
        Ask::Call(call) => vec![call],
        Ask::Completion { call, target } => {
            could_use(visit, &target.operation, &target.params)?;
            vec![call]
        }
        Ask::Listen(calls) => {
            calls.iter().try_for_each(|call| could_use(visit, &call.operation, &call.params))?;
            calls
        }
        Ask::Task(id) => {
            operation = task(visit, &id).await?;
            Vec::new()
        }
    };
    if calls.is_empty() {
        visit.engine.may_reach(visit.caller, visit.name())?;
    }
    let state = message.field("requestState").and_then(Node::as_str).unwrap_or_default();
    let mcp = McpCall { tool: tool.as_deref(), repeats: mcp::is_repeat(message).then_some(state) };
    let mut permits = Vec::new();
    for call in calls {
        match visit.engine.judge(visit.caller, call, Purpose::Mcp(mcp), exchange.gone()).await {
            Ok(permit) => permits.push(permit),
            Err(verdict) => {
                permits.into_iter().for_each(|it| _ = visit.engine.finish_unsent(visit.caller, it));
                return Err(Stop::Judged(verdict.into()));
            }
        }
    }
    let operation = operation.or_else(|| permits.first().map(|permit| permit.operation.clone()));
    Ok(Admitted { permits, operation, open_id })
}

/// Another agent's session gets the same answer as one that has expired.
async fn own_session(visit: &Visit<'_>) -> Result<(), Stop> {
    let Some(id) = &visit.session else { return Ok(()) };
    let handle = Handle::Session { upstream: visit.name(), id };
    if let Some(address) = visit.engine.handle(visit.caller, handle).await? {
        *visit.affinity.lock() = Affinity::Address(address);
        return Ok(());
    }
    let reason = "the agent has no such MCP session; it must initialize a new one";
    let refusal = Refusal::new(Control::AgentIdentity, reason).with_status(404);
    Err(Stop::Protocol(reply::INVALID_REQUEST, refusal))
}

/// `None` without a grant: the server is then asked nothing, and the pipeline refuses the call.
/// Also `None` for a server without a list, whose calls the policy alone judges.
async fn pinned(
    exchange: &mut Exchange,
    visit: &Visit<'_>,
    message: &Message<'_>,
    call: &Call,
) -> Result<Option<Arc<Tool>>, Stop> {
    if visit.caller.could_use(&call.operation, &Params::default()).is_err() {
        return Ok(None);
    }
    let operation = || visit.caller.config().operation(&call.operation);
    let mut lookups = 0;
    let tool = loop {
        let tool = visit.engine.tool(visit.caller, &call.operation);
        if let Some(tool) = tool.map_err(|refusal| Stop::Refused(operation(), refusal))? {
            break Some(tool);
        }
        // A notice of change can come in just after the list was read, hence a second try.
        lookups += 1;
        if lookups <= 2 {
            match lookup::find(exchange, visit, message, &call.operation).await? {
                Listing::Found => continue,
                Listing::Unsupported => break None,
                Listing::Missing => {}
            }
        }
        let reason = "the server does not list this tool with one definition that can be pinned";
        return Err(Stop::Refused(operation(), Refusal::undescribed(reason)));
    };
    let headers = &exchange.head().headers;
    if ParamHeaders::are_in(headers) {
        let definition =
            tool.as_ref().and_then(|tool| json::parse(tool.definition.as_bytes()).ok());
        let schema = definition.as_ref().and_then(|definition| definition.get("inputSchema"));
        schema.map(ParamHeaders::of).unwrap_or_default().check(headers, message)?;
    }
    Ok(tool)
}

/// The operation that a task of this agent's carries out.
async fn task(visit: &Visit<'_>, id: &str) -> Result<Option<Arc<Operation>>, Stop> {
    let handle = Handle::Task { upstream: visit.name(), id };
    let Some(operation) = visit.engine.handle(visit.caller, handle).await? else {
        let refusal = Refusal::new(Control::AgentIdentity, "the agent has no such task");
        return Err(Stop::Protocol(reply::INVALID_PARAMS, refusal));
    };
    could_use(visit, &operation, &Params::default())?;
    Ok(visit.caller.config().operation(&operation))
}

fn could_use(visit: &Visit<'_>, operation: &str, params: &Params) -> Result<(), Stop> {
    let refused = |refusal| Stop::Refused(visit.caller.config().operation(operation), refusal);
    visit.caller.could_use(operation, params).map_err(refused)
}
