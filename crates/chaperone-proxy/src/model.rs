//! The way of a model request: reserve for it, send it, check its answer, and settle.

mod answer;
mod functions;
mod key;
mod request;
mod stream;

use std::pin::pin;

use chaperone_call::{Refusal, Spend, Verdict};
use chaperone_engine::{Caller, Outcome, Purpose};
use chaperone_policy::Upstream;
use chaperone_protocol::model::{Meter, Provider, Route};
use http::HeaderValue;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING};

use crate::backend::Outgoing;
use crate::exchange::Exchange;
use crate::failure::Failure;
use crate::rest;
use crate::wiring::no_upstream;
use answer::{Allowed, Ending};
pub(crate) use key::take_key_from_query;

/// `path` is what follows the upstream's prefix, as it was sent.
pub(crate) async fn serve(
    exchange: &mut Exchange,
    caller: &Caller,
    upstream: &Upstream,
    path: &str,
) -> Result<(), Verdict> {
    let (engine, wiring) = (exchange.engine.clone(), exchange.wiring.clone());
    let routed = route(upstream, exchange.head().method.as_str(), path)
        .and_then(|route| Ok((route, wiring.link(upstream).ok_or_else(no_upstream)?)));
    let (route, link) = match routed {
        Ok((Some(route), link)) => (route, link),
        Ok((None, _)) => return Box::pin(rest::serve(exchange, caller, upstream, path)).await,
        Err(refusal) => return Err(engine.refuse(caller, None, refusal).await),
    };
    let name = [&upstream.name, ".", route.api.operation()].concat();
    let (call, body, plan) = match request::read(exchange, caller, upstream, &route, &name).await {
        Ok(read) => read,
        Err(refusal) => {
            let operation = caller.config().operation(&name);
            return Err(engine.refuse(caller, operation.as_deref(), refusal).await);
        }
    };

    let permit =
        Box::pin(engine.judge(caller, call, Purpose::Passage, pin!(exchange.gone()))).await?;

    let headers = &mut exchange.head_mut();
    // Google's field mask could cut the usage out of the answer.
    headers.remove_header("x-goog-fieldmask");
    if plan.is_rewritten {
        headers.remove_header(&CONTENT_ENCODING);
    }
    if plan.streams {
        // A decompressor would take more memory than all the rest of an open stream.
        _ = headers.insert_header(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    }
    let outgoing = Outgoing::from_agent(exchange, caller, link, path, body);
    let allowed = Allowed { engine: &engine, caller, permit: &permit, route: &route, plan };
    let answered = exchange.watch(caller, pin!(link.send(&permit, outgoing))).await;
    let (mut outcome, ending) = match answered {
        Ok(mut answer) => allowed.follow(exchange, &mut answer).await,
        Err(failure) => {
            let spend = if failure.is_unsent() {
                Some(Spend::NOTHING)
            } else {
                allowed.abandoned(&Meter::default())
            };
            (Outcome { spend, ..Outcome::default() }, Ending::Failed(failure))
        }
    };
    outcome.failure = ending.failure().map(ToString::to_string);
    outcome.fault = ending.failure().and_then(Failure::fault);
    // The agent has the end of its answer only now, so its next call finds the budget settled.
    engine.finish(caller, permit, outcome).await;
    ending.deliver(exchange).await;
    Ok(())
}

/// `None` for a route of the provider that is no model operation.
pub(crate) fn route(
    upstream: &Upstream,
    method: &str,
    path: &str,
) -> Result<Option<Route>, Refusal> {
    let Some(provider) = Provider::of(upstream.protocol) else { return Ok(None) };
    match Route::find(provider, method, path) {
        None if Route::is_resembled(provider, method, path) => Err(Refusal::undescribed(
            "no operation describes this path; it is another spelling of that of a model operation",
        )),
        route => Ok(route),
    }
}
