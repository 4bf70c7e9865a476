//! A backend's answer on its way to the agent, with its bytes unchanged unless a rule says so.

mod inspected;
mod unpack;
mod watched;

use std::pin::pin;

use bytes::Bytes;
use chaperone_engine::{Caller, Permit};
use chaperone_protocol::rest::MediaType;

use self::inspected::Inspected;
pub(crate) use self::unpack::decoded;
use self::watched::Watched;
use crate::backend::Answer;
use crate::exchange::{Exchange, Gathered, content_length};
use crate::failure::Failure;
use crate::results::Results;

/// An answer up to this size is read whole, so that it takes one write, and a cut one is a 502.
const SMALL: usize = 64 << 10;

pub(crate) async fn relay(
    exchange: &mut Exchange,
    caller: &Caller,
    permit: &Permit,
    answer: &mut Answer,
) -> Result<(), Failure> {
    let (engine, head) = (exchange.engine.clone(), answer.take_head());
    let inspection = engine.inspect_result(caller, permit.operation.clone());
    let is_stream = MediaType::of(&head.headers).is_some_and(|media| media.is_stream());
    let results = Results::new(&engine, caller, permit, head.status, is_stream);
    if inspection.must_come_first() {
        let inspected = Inspected { caller, results, inspection };
        return Box::pin(inspected.relay(exchange, answer, head, is_stream)).await;
    }
    let limit = caller.config().settings.limits.response_body;
    let watched = Watched { results, inspection, limit };
    let is_small = content_length(&head.headers).is_some_and(|length| length <= SMALL);
    let mut held = Gathered::default();
    if !is_stream && (is_small || caller.results_are_wanted()) {
        while held.len() <= limit.0.max(SMALL) {
            let Some(piece) = next(exchange, caller, answer).await? else {
                let body = held.into_bytes();
                watched.whole(&head.headers, &body).await?;
                return exchange.respond(head, body).await;
            };
            held.push(piece);
        }
    }
    Box::pin(async {
        let mut following = watched.follow(&head.headers, is_stream);
        let mut piece = Some(held.into_bytes());
        let mut unpacked = following.remember(piece.as_ref()).await?;
        exchange.begin(head).await?;
        while let Some(bytes) = piece {
            exchange.write(bytes).await?;
            following.inspect(&unpacked, false).await;
            piece = next(exchange, caller, answer).await?;
            unpacked = following.remember(piece.as_ref()).await?;
        }
        following.inspect(&unpacked, true).await;
        Ok(())
    })
    .await
}

pub(crate) async fn next(
    exchange: &mut Exchange,
    caller: &Caller,
    answer: &mut Answer,
) -> Result<Option<Bytes>, Failure> {
    let is_done = answer.is_done();
    let next = pin!(answer.next());
    if is_done { next.await } else { exchange.watch(caller, next).await }
}
