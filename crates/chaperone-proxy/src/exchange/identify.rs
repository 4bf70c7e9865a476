//! What a request's headers say about who sent it.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use chaperone_call::{Refusal, Verdict, quotes_key};
use chaperone_engine::{Arrival, Caller, Engine, Presented};
use chaperone_policy::Config;
use http::header::{AUTHORIZATION, HeaderMap, HeaderName};

use super::Exchange;
use crate::connection::Connection;

pub(crate) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
pub(crate) const KEY_HEADERS: [&str; 4] =
    ["authorization", "x-api-key", "api-key", "x-goog-api-key"];

impl Exchange {
    pub async fn sign_in(&self) -> Result<Caller, Verdict> {
        let headers = &self.head().headers;
        let turn_away = |refusal| self.engine.turn_away(&self.arrival, refusal);
        let prompt = single(headers, "x-user-prompt").map_err(turn_away)?;
        let prompt =
            prompt.map(|text| percent_encoding::percent_decode_str(text).decode_utf8_lossy());
        let presented = Presented {
            key: key(headers).map_err(turn_away)?,
            certificate_names: &self.connection.certificate_names,
            agent_id: single(headers, "x-agent-id").map_err(turn_away)?,
            session: single(headers, "x-session-id").map_err(turn_away)?,
            user_prompt: prompt.as_deref(),
        };
        let caller = self.engine.sign_in(&self.arrival, presented).await?;
        match self.take_seat(&caller) {
            Ok(()) => Ok(caller),
            Err(refusal) => Err(Box::pin(self.engine.refuse(&caller, None, refusal)).await),
        }
    }

    /// Whether the request came through a proxy that the config lists.
    pub fn is_via_trusted_proxy(&self) -> bool {
        is_trusted(&self.connection.shared.wiring().config, self.connection.peer)
    }
}

pub(super) fn arrival(
    connection: &Connection,
    engine: &Engine,
    config: &Arc<Config>,
    headers: &HeaderMap,
) -> Arrival {
    let request_id = headers.get(REQUEST_ID).and_then(|value| value.to_str().ok());
    let request_id =
        request_id.filter(|id| !key(headers).ok().flatten().is_some_and(|key| quotes_key(id, key)));
    let address = client_address(connection.peer, &connection.shared.wiring().config, headers);
    let mut arrival = Arrival::new(config.clone(), request_id, address);
    engine.trace(&mut arrival, || single(headers, "traceparent").ok()?);
    arrival
}

/// The nearest hop that is not a listed proxy. What stands before it is the client's own claim.
fn client_address(peer: IpAddr, config: &Config, headers: &HeaderMap) -> IpAddr {
    if !is_trusted(config, peer) {
        return peer;
    }
    let values = headers.get_all("x-forwarded-for").iter().rev();
    let mut client = peer;
    for hop in values.flat_map(|value| value.as_bytes().rsplit(|byte| *byte == b',')) {
        let hop = str::from_utf8(hop).unwrap_or_default().trim();
        let with_port = || hop.parse::<SocketAddr>().map(|address| address.ip());
        // An unreadable hop must not borrow the standing of the proxy that passed it on.
        client = hop.parse().or_else(|_| with_port()).unwrap_or(IpAddr::from([0; 4]));
        if !is_trusted(config, client) {
            break;
        }
    }
    client
}

fn is_trusted(config: &Config, address: IpAddr) -> bool {
    config.settings.trusted_proxies.iter().any(|network| network.contains(address))
}

fn key(headers: &HeaderMap) -> Result<Option<&str>, Refusal> {
    let sent = headers.iter().filter(|(name, _)| KEY_HEADERS.contains(&name.as_str()));
    let mut keys = sent
        .filter_map(|(name, value)| {
            let text = str::from_utf8(value.as_bytes()).ok()?;
            if name != AUTHORIZATION {
                return Some(text.trim());
            }
            let (scheme, key) = text.split_once(' ')?;
            scheme.eq_ignore_ascii_case("bearer").then_some(key.trim())
        })
        .filter(|key| !key.is_empty());
    let first = keys.next();
    if keys.any(|other| Some(other) != first) {
        return Err(Refusal::unauthenticated("the request has two different keys"));
    }
    Ok(first)
}

fn single<'h>(headers: &'h HeaderMap, name: &'static str) -> Result<Option<&'h str>, Refusal> {
    let mut values = headers.get_all(HeaderName::from_static(name)).iter();
    match (values.next().map(|value| str::from_utf8(value.as_bytes())), values.next()) {
        (None, _) => Ok(None),
        (Some(Ok(text)), None) => Ok(Some(text)),
        _ => Err(Refusal::malformed(format!("the header {name} is repeated, or is not UTF-8"))),
    }
}
