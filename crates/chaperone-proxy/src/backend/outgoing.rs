//! The request that a backend gets: the agent's own, less what is meant for Chaperone.

use std::sync::Arc;

use bytes::Bytes;
use chaperone_engine::{Caller, Lease, Permit};
use chaperone_protocol::rest::connection_names;
use http::header::{self, HeaderMap, HeaderName};
use pingora_http::RequestHeader;

use super::{Affinity, Link};
use crate::exchange::{Exchange, KEY_HEADERS, REQUEST_ID};
use crate::failure::Failure;
use crate::room::Seat;

pub(crate) struct Outgoing {
    /// `None` if the path cannot be sent.
    pub head: Option<RequestHeader>,
    pub body: Bytes,
    pub affinity: Affinity,
    /// Holds the answer for as long as it is gathered.
    pub seat: Option<Arc<Seat>>,
}

impl Outgoing {
    /// `path` is what follows the upstream's prefix, as it was sent.
    pub fn from_agent(
        exchange: &Exchange,
        caller: &Caller,
        link: &Link,
        path: &str,
        body: Bytes,
    ) -> Self {
        let (sent, is_via_proxy) = (exchange.head(), exchange.is_via_trusted_proxy());
        let mut headers = end_to_end(&sent.headers, |name| match name.as_str() {
            "host" | "content-length" | "expect" | "x-user-prompt" | "http2-settings" => false,
            // A signed session's token is as good as the session itself.
            "x-session-id" => {
                let shown =
                    sent.headers.get(name).and_then(|id| str::from_utf8(id.as_bytes()).ok());
                shown.is_some_and(|shown| caller.is_session_name(shown))
            }
            // A backend may trust these, so an agent cannot be the one to write them.
            name if is_forwarding(name) => is_via_proxy,
            name => !KEY_HEADERS.contains(&name),
        });
        join_cookies(&mut headers);
        if let Ok(request_id) = exchange.arrival.request_id.parse() {
            headers.insert(REQUEST_ID, request_id);
        }
        if !body.is_empty()
            || sent.headers.contains_key(header::CONTENT_LENGTH)
            || sent.headers.contains_key(header::TRANSFER_ENCODING)
        {
            headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        let base = if path.is_empty() { &link.base } else { link.base.trim_end_matches('/') };
        let target = match exchange.target().1 {
            Some(query) => [base, path, "?", query].concat(),
            None => [base, path].concat(),
        };
        let head = target.try_into().ok().map(|uri| {
            let (mut head, ()) = http::Request::new(()).into_parts();
            (head.method, head.uri, head.headers) = (sent.method.clone(), uri, headers);
            head.into()
        });
        Self { head, body, affinity: Affinity::None, seat: exchange.seat().cloned() }
    }

    /// A call that is not traced keeps the agent's headers as they are.
    pub(super) fn join_trace(&mut self, permit: &Permit) {
        if let (Some(head), Some((parent, is_continued))) = (&mut self.head, permit.traceparent()) {
            _ = head.insert_header("traceparent", parent);
            if !is_continued {
                head.remove_header("tracestate");
            }
        }
    }
}

/// It replaces the agent's header of that name, also as spelt with `_`, which many backends take
/// for `-`.
pub(super) fn add_credential(head: &mut RequestHeader, lease: &Lease) -> Result<(), Failure> {
    let (name, value) = lease.header();
    let dashed = |name: &HeaderName| name.as_str().replace('_', "-");
    let is_twin = |other: &&HeaderName| {
        other.as_str().len() == name.as_str().len() && dashed(other) == dashed(name)
    };
    for twin in head.headers.keys().filter(is_twin).cloned().collect::<Vec<_>>() {
        head.remove_header(&twin);
    }
    head.insert_header(name, value).or(Err(Failure::Unreachable("its credential cannot be sent")))
}

/// HTTP/2 clients send each cookie in a header of its own, and HTTP/1.1 allows only one.
fn join_cookies(headers: &mut HeaderMap) {
    let cookies: Vec<_> =
        headers.get_all(header::COOKIE).iter().map(|own| own.as_bytes()).collect();
    if cookies.len() > 1
        && let Ok(joined) = http::HeaderValue::from_bytes(&cookies.join(b"; ".as_slice()))
    {
        headers.insert(header::COOKIE, joined);
    }
}

fn is_forwarding(name: &str) -> bool {
    let is = |known: &str| {
        name.len() >= known.len()
            && name.bytes().zip(known.bytes()).all(|(a, b)| a == b || (a, b) == (b'_', b'-'))
    };
    ["forwarded", "x-forwarded-", "x-real-ip", "x-client-ip", "true-client-ip"].into_iter().any(is)
}

/// The headers that are not for one hop only, and that `keep` wants.
pub(super) fn end_to_end(headers: &HeaderMap, keep: impl Fn(&HeaderName) -> bool) -> HeaderMap {
    let named: Vec<_> =
        connection_names(headers).filter(|name| !name.eq_ignore_ascii_case("keep-alive")).collect();
    let is_for_one_hop = |name: &str| {
        matches!(
            name,
            "connection"
                | "keep-alive"
                | "proxy-authenticate"
                | "proxy-authorization"
                | "proxy-connection"
                | "te"
                | "trailer"
                | "transfer-encoding"
                | "upgrade"
        ) || named.iter().any(|other| other.eq_ignore_ascii_case(name))
    };
    let mut kept = HeaderMap::with_capacity(headers.len() + 4);
    for (name, value) in
        headers.iter().filter(|(name, _)| !is_for_one_hop(name.as_str()) && keep(name))
    {
        kept.append(name, value.clone());
    }
    kept
}
