//! An MCP server as HTTP shows it, whether it is behind a URL or is a process of ours.

mod local;
mod response;

use std::sync::Arc;

use bytes::Bytes;
use chaperone_engine::{Caller, Permit};
use chaperone_policy::Upstream;
use chaperone_protocol::mcp::{METHOD_HEADER, mirrors_body};
use http::{HeaderValue, Method, header};

pub(super) use self::response::Response;
use super::stdio::{Lanes, Launch};
use super::visit::Visit;
use crate::backend::{Affinity, Link, Outgoing};
use crate::exchange::Exchange;
use crate::failure::Failure;

pub(super) const UNREADABLE: Failure =
    Failure::Broken("it is not one JSON-RPC response to this request");

pub(super) enum Server {
    /// With the head of the agent's request as it goes out, which our own messages copy.
    Remote(Arc<Link>, Box<Outgoing>),
    Local(Arc<Lanes>, Method),
}

/// What goes to the server.
pub(super) enum Request {
    /// The agent's own, with this body.
    Agents(Bytes),
    /// A message of ours in the agent's session, with its method unless it is a response.
    Ours(Option<&'static str>, Bytes),
}

impl Server {
    pub fn new(
        exchange: &Exchange,
        caller: &Caller,
        upstream: &Upstream,
        body: &Bytes,
    ) -> Option<Self> {
        if let Some(launch) = Launch::of(upstream, caller.config()) {
            let lanes = exchange.mcp().servers.lanes(&caller.agent.id, launch);
            return Some(Self::Local(lanes, exchange.head().method.clone()));
        }
        let link = exchange.wiring.link(upstream)?;
        let outgoing = Outgoing::from_agent(exchange, caller, link, "", body.clone());
        Some(Self::Remote(link.clone(), outgoing.into()))
    }

    pub async fn send(
        &self,
        visit: &Visit<'_>,
        permit: Option<&Permit>,
        request: Request,
    ) -> Result<Response, Failure> {
        let limit = visit.caller.config().settings.limits.response_body;
        match (self, request) {
            (Self::Local(lanes, method), Request::Agents(body)) => {
                local::send(lanes, visit, method, &body).await
            }
            (Self::Local(lanes, _), Request::Ours(_, body)) => {
                local::send(lanes, visit, &Method::POST, &body).await
            }
            (Self::Remote(link, agents), request) => {
                let outgoing = outgoing(agents, request, visit.affinity.lock().clone());
                let answer = match permit {
                    Some(permit) => link.send(permit, outgoing).await?,
                    None => {
                        let lease = visit.engine.lend(visit.caller, visit.upstream).await?;
                        link.send_with(lease.as_ref(), false, outgoing).await?
                    }
                };
                *visit.affinity.lock() = answer.affinity();
                Response::remote(answer, limit)
            }
        }
    }
}

fn outgoing(agents: &Outgoing, request: Request, affinity: Affinity) -> Outgoing {
    let (body, method) = match request {
        Request::Agents(body) => (body, None),
        Request::Ours(method, body) => (body, Some(method)),
    };
    let head = agents.head.as_ref().map(|head| {
        let mut head = head.as_owned_parts();
        let headers = &mut head.headers;
        // Every answer is decoded to be read, and the Origin was ours to check.
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        headers.remove(header::ORIGIN);
        if let Some(method) = method {
            let is_the_agents =
                |name: &&http::HeaderName| mirrors_body(name) || *name == "last-event-id";
            let stale: Vec<_> = headers.keys().filter(is_the_agents).cloned().collect();
            stale.into_iter().for_each(|name| _ = headers.remove(name));
            if let Some(method) = method {
                headers.insert(METHOD_HEADER, HeaderValue::from_static(method));
            }
            let both = HeaderValue::from_static("application/json, text/event-stream");
            headers.insert(header::ACCEPT, both);
            headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
            headers.insert(header::CONTENT_LENGTH, body.len().into());
            head.method = Method::POST;
        }
        head.into()
    });
    Outgoing { head, body, affinity, seat: agents.seat.clone() }
}
