//! A backend's answer on its way to the agent, with its bytes unchanged unless a rule says so.

mod inspected;
mod watched;

use bytes::Bytes;
use chaperone_engine::{Caller, Permit};
use chaperone_policy::Size;
use chaperone_protocol::coding::{Coding, CodingError};
use http::HeaderMap;
use tokio::sync::Semaphore;

use self::inspected::Inspected;
use self::watched::Watch;
use crate::backend::Answer;
use crate::exchange::{Exchange, Gathered, content_length};
use crate::failure::Failure;
use crate::results::Results;

/// An answer up to this size is read whole, so that it takes one write, and a cut one is a 502.
const SMALL: usize = 64 << 10;

/// Unpacking takes no more threads than this from the calls being served.
static UNPACKERS: Semaphore = Semaphore::const_new(2);

pub(crate) async fn relay(
    exchange: &mut Exchange,
    caller: &Caller,
    permit: &Permit,
    answer: &mut Answer,
) -> Result<(), Failure> {
    let (engine, head) = (exchange.engine.clone(), answer.take_head());
    let inspection = engine.inspect_result(caller, permit.operation.clone());
    if inspection.must_come_first() {
        return Box::pin(Inspected { caller, permit, inspection }.relay(exchange, answer, head))
            .await;
    }
    let limit = caller.config().settings.limits.response_body;
    let mut results = Results::new(&engine, caller, permit, &head);
    let is_small = content_length(&head.headers).is_some_and(|length| length <= SMALL);
    let mut held = Gathered::default();
    if !results.is_stream() && (is_small || caller.agent.remembers) {
        while held.len() <= limit.0.max(SMALL) {
            let Some(piece) = next(exchange, caller, answer).await? else {
                let body = held.into_bytes();
                results.whole(&body).await?;
                watched::whole(&inspection, &head.headers, &body, limit).await;
                return exchange.respond(head, body).await;
            };
            held.push(piece);
        }
    }
    Box::pin(async {
        let mut piece = held.into_bytes();
        results.piece(&piece).await?;
        let mut watch = Watch::new(inspection, &head.headers, limit);
        exchange.begin(head).await?;
        loop {
            exchange.write(piece.clone()).await?;
            watch.see(Some(&piece)).await;
            let Some(more) = next(exchange, caller, answer).await? else {
                watch.see(None).await;
                return Ok(results.end().await?);
            };
            results.piece(&more).await?;
            piece = more;
        }
    })
    .await
}

/// A few bytes can unpack into megabytes, so all but a small answer is unpacked on another thread.
async fn decoded(headers: &HeaderMap, body: &Bytes, limit: Size) -> Result<Bytes, CodingError> {
    let coding = Coding::of(headers)?;
    match coding.decode(body, Size(limit.0.min(SMALL))) {
        Err(CodingError::TooLarge(_)) if limit.0 > SMALL => {
            let (_turn, body) = (UNPACKERS.acquire().await, body.clone());
            let unpacked = tokio::task::spawn_blocking(move || coding.decode(&body, limit)).await;
            unpacked.unwrap_or(Err(CodingError::Corrupt))
        }
        decoded => decoded,
    }
}

pub(crate) async fn next(
    exchange: &mut Exchange,
    caller: &Caller,
    answer: &mut Answer,
) -> Result<Option<Bytes>, Failure> {
    if answer.is_done() { answer.next().await } else { exchange.watch(caller, answer.next()).await }
}
