//! Reads a server's list of tools for a call that needs it. The agent sees none of it.

use std::pin::pin;

use chaperone_call::json::Node;
use chaperone_protocol::mcp::{Id, List, Message, Role, reply};
use serde_json::{Map, Value};

use super::lists;
use super::server::{Request, Response, UNREADABLE};
use super::stop::Stop;
use super::visit::Visit;
use crate::exchange::Exchange;
use crate::failure::Failure;

const MAX_PAGES: usize = 100;

pub(super) enum Listing {
    Found,
    Missing,
    /// The server has no list and never had one, so there is no definition to hold it to.
    Unsupported,
}

/// Pins what it finds, up to the page that has `operation`. It asks in the call's own session and
/// revision, as a server may list other tools in another.
pub(super) async fn find(
    exchange: &mut Exchange,
    visit: &Visit<'_>,
    call: &Message<'_>,
    operation: &str,
) -> Result<Listing, Stop> {
    let mut params = Map::new();
    let meta = call.field("_meta").map(Node::fields).unwrap_or_default().iter();
    let envelope: Map<_, _> = meta
        .filter(|(name, _)| name.starts_with("io.modelcontextprotocol/"))
        .filter_map(|(name, node)| {
            Some((name.to_string(), serde_json::from_slice(call.raw(node)).ok()?))
        })
        .collect();
    if !envelope.is_empty() {
        params.insert("_meta".into(), envelope.into());
    }
    for _ in 0..MAX_PAGES {
        // The agent cannot guess this id, and so cannot have the list routed to a stream of its own.
        let id = Id::text(&format!("chaperone-{:032x}", rand::random::<u128>()));
        let body = reply::request(&id, "tools/list", &params.clone().into());
        let request = Request::Ours(Some("tools/list"), body.into());
        let mut response = exchange.watch(visit.caller, pin!(visit.send(None, request))).await?;
        if !response.status.is_success() {
            if let Some(agents) = call.id.as_ref().filter(|_| !response.is_stream) {
                exchange.watch(visit.caller, pin!(response.readdress(&id, agents))).await?;
            }
            return Err(Stop::Relayed(response.into()));
        }
        let page = exchange.watch(visit.caller, pin!(response_to(&id, &mut response))).await?;
        let page = Message::parse(&page).or(Err(UNREADABLE))?;
        let tools = page.field("tools").filter(|_| page.role == Role::Result);
        if tools.is_none() && knows_no_list(&page) && !visit.engine.has_pins(visit.name())? {
            return Ok(Listing::Unsupported);
        }
        let tools = tools.ok_or(Failure::Broken("it does not list its tools"))?.items();
        lists::see_tools(visit, tools).await?;
        let mut names = tools.iter().filter_map(|tool| List::Tools.name_of(tool));
        if names.any(|name| visit.operation(name) == operation) {
            return Ok(Listing::Found);
        }
        let Some(cursor) = page.field("nextCursor").and_then(Node::as_str) else { break };
        params.insert("cursor".into(), Value::from(cursor));
    }
    Ok(Listing::Missing)
}

/// Any other error may be a passing one, of a server that does have a list.
fn knows_no_list(answer: &Message<'_>) -> bool {
    let not_found = reply::METHOD_NOT_FOUND.to_string();
    answer.role == Role::Result
        || answer.field("code").is_some_and(|code| answer.raw(code) == not_found.as_bytes())
}

async fn response_to(id: &Id, response: &mut Response) -> Result<Vec<u8>, Failure> {
    if !response.is_stream {
        return Ok(response.whole().await?.into());
    }
    while let Some(event) = response.next_event().await? {
        let message = Message::parse(event.data().as_bytes());
        if message.is_ok_and(|message| message.is_response() && message.id.as_ref() == Some(id)) {
            return Ok(event.data().into());
        }
    }
    Err(Failure::Broken("its list of tools ended before the response"))
}
