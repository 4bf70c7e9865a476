//! The way of a REST call: read it, judge it, send it, relay the answer.

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use chaperone_call::{Call, Params, Refusal, Spend, Verdict};
use chaperone_engine::{Caller, Outcome, Purpose};
use chaperone_policy::{Routed, Unrouted, Upstream};
use chaperone_protocol::rest::{self, Request};

use crate::backend::{Link, Outgoing};
use crate::exchange::Exchange;
use crate::failure::Failure;
use crate::relay::relay;
use crate::wiring::no_upstream;

/// `path` is what follows the upstream's prefix, as it was sent.
pub(crate) async fn serve(
    exchange: &mut Exchange,
    caller: &Caller,
    upstream: &Upstream,
    path: &str,
) -> Result<(), Verdict> {
    let wiring = exchange.wiring.clone();
    let routed = route(caller, upstream, exchange.head().method.as_str(), path)
        .and_then(|routed| Ok((routed, wiring.link(upstream).ok_or_else(no_upstream)?)));
    let (routed, link) = match routed {
        Ok(routed) => routed,
        Err(refusal) => return Err(exchange.engine.refuse(caller, None, refusal).await),
    };
    let operation = routed.operation;
    let (call, body) = match read(exchange, routed).await {
        Ok((call, body)) => (with_path(call, caller, path), body),
        Err(refusal) => return Err(exchange.engine.refuse(caller, Some(operation), refusal).await),
    };
    judge_and_send(exchange, caller, link, path, call, body).await
}

/// The rest of the way, for any protocol in which a request is one call and needs no edit.
pub(crate) async fn judge_and_send(
    exchange: &mut Exchange,
    caller: &Caller,
    link: &Arc<Link>,
    path: &str,
    call: Call,
    body: Bytes,
) -> Result<(), Verdict> {
    let engine = exchange.engine.clone();
    let permit = engine.judge(caller, call, Purpose::Passage, pin!(exchange.gone())).await?;

    let outgoing = Outgoing::from_agent(exchange, caller, link, path, body);
    let answered = exchange.watch(caller, pin!(link.send(&permit, outgoing))).await;
    let (mut outcome, relayed) = match answered {
        Ok(mut answer) => {
            let relayed = relay(exchange, caller, &permit, &mut answer).await;
            (answer.outcome(), relayed)
        }
        Err(failure) => {
            let spend = failure.is_unsent().then_some(Spend::NOTHING);
            (
                Outcome { spend: permit.operation.price.and(spend), ..Outcome::default() },
                Err(failure),
            )
        }
    };
    outcome.failure = relayed.as_ref().err().map(ToString::to_string);
    outcome.fault = relayed.as_ref().err().and_then(Failure::fault);
    engine.finish(caller, permit, outcome).await;
    if let Err(failure) = relayed {
        Box::pin(exchange.fail(failure)).await;
    }
    Ok(())
}

/// A path that nothing describes gets the upstream's stand-in, if the engine has a use for it.
pub(crate) fn route<'c>(
    caller: &'c Caller,
    upstream: &Upstream,
    method: &str,
    path: &str,
) -> Result<Routed<'c>, Refusal> {
    rest::route(caller.config(), upstream, method, path).or_else(|refusal| {
        let policy = &caller.config().policy;
        let is_undescribed = || {
            let found =
                rest::decode_path(path).map(|path| policy.route(&upstream.name, method, &path));
            matches!(found, Ok(Err(Unrouted::Undescribed)))
        };
        let stand_in = policy.undescribed(&upstream.name);
        let operation =
            stand_in.filter(|_| (caller.agent.shadow || caller.is_copied()) && is_undescribed());
        Ok(Routed { operation: operation.ok_or(refusal)?, path_params: Params::default() })
    })
}

pub(crate) fn with_path(call: Call, caller: &Caller, path: &str) -> Call {
    let decoded = caller.is_copied().then(|| rest::decode_path(path).ok()).flatten();
    Call { path: decoded.map(Into::into), ..call }
}

async fn read(exchange: &mut Exchange, routed: Routed<'_>) -> Result<(Call, Bytes), Refusal> {
    let body = exchange.read_body().await?;
    let request = Request {
        method: exchange.head().method.as_str(),
        query: exchange.target().1.unwrap_or_default(),
        headers: &exchange.head().headers,
        body: &body,
        limit: exchange.arrival.config.settings.limits.request_body,
    };
    Ok((rest::decode(routed, request)?, body))
}
