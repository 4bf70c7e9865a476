//! A model's stream on its way to the agent.

use std::pin::pin;
use std::time::Duration;

use chaperone_call::Spend;
use chaperone_protocol::coding::{Coding, Decoder};
use chaperone_protocol::model::{AnswerError, Framing, Meter, Stream};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::response::Parts;
use pingora_timeout::timeout;

use super::answer::{Allowed, Ending};
use super::functions::Functions;
use crate::backend::Answer;
use crate::exchange::Exchange;
use crate::failure::Failure;

/// How long the usage and the end of the body are waited for once the model has stopped.
const LAST_WORDS: Duration = Duration::from_secs(2);

pub(super) async fn relay(
    allowed: &Allowed<'_>,
    exchange: &mut Exchange,
    answer: &mut Answer,
    head: Parts,
    framing: Framing,
    meter: &mut Meter,
) -> (Option<Spend>, Ending) {
    let limit = allowed.caller.config().settings.limits.response_body;
    let decoder = match Coding::of(&head.headers) {
        Ok(Coding::Identity) => Ok(None),
        coding => coding
            .and_then(|coding| Decoder::new(coding, limit))
            .map(|decoder| Some(Box::new(decoder))),
    };
    let decoder = match decoder {
        Ok(decoder) => decoder,
        Err(error) => {
            return (allowed.abandoned(meter), Ending::Failed(AnswerError::from(error).into()));
        }
    };
    let stream = Stream::new(allowed.route.api, framing, limit.0, allowed.rules());
    let mut pump = Pump { answer, decoder, stream, out: Vec::new(), is_over: false };

    let failure = pump.run(allowed, exchange, head).await.err();
    let is_gone = matches!(failure, Some(Failure::AgentGone));
    if failure.is_none() || (is_gone && pump.stream.meter().has_ended()) {
        if is_gone {
            pump.stream.stop_checking();
        }
        _ = timeout(LAST_WORDS, pump.drain(limit.0)).await;
    }

    meter.clone_from(pump.stream.meter());
    meter.masked = pump.stream.masked();
    let spend = match &failure {
        // The provider stopped by itself, so it has written no more than was seen.
        None | Some(Failure::Broken(_) | Failure::Unreadable(AnswerError::CutShort)) => {
            allowed.used(meter)
        }
        Some(_) => allowed.abandoned(meter),
    };
    match &failure {
        Some(Failure::AgentGone) => pump.out.clear(),
        Some(failure) => {
            pump.stream.write_error(&format!("the stream broke: {failure}"), &mut pump.out)
        }
        None => {}
    }
    (spend, Ending::Streamed(pump.out.into(), failure))
}

struct Pump<'a, 'c> {
    answer: &'a mut Answer,
    decoder: Option<Box<Decoder>>,
    stream: Stream<Functions<'c>>,
    /// What the agent may have and has not been sent.
    out: Vec<u8>,
    is_over: bool,
}

impl Pump<'_, '_> {
    /// Relays all but the end, at which a client hangs up and may make its next call.
    async fn run(
        &mut self,
        allowed: &Allowed<'_>,
        exchange: &mut Exchange,
        mut head: Parts,
    ) -> Result<(), Failure> {
        head.headers.remove(CONTENT_ENCODING);
        head.headers.remove(CONTENT_LENGTH);
        allowed.tell_budget(&mut head.headers, None);
        exchange.begin(head).await?;
        loop {
            exchange.watch(allowed.caller, pin!(self.step())).await?;
            if self.is_over || self.stream.meter().closed {
                return Ok(());
            }
            if !self.out.is_empty() {
                exchange.write(std::mem::take(&mut self.out).into()).await?;
            }
        }
    }

    /// Reads on to the end of the body, so that the connection can be used again.
    async fn drain(&mut self, limit: usize) {
        while !self.is_over && self.out.len() < limit && self.step().await.is_ok() {}
    }

    async fn step(&mut self) -> Result<(), Failure> {
        let piece = self.answer.next().await?;
        self.is_over = piece.is_none();
        let decoded = match &piece {
            Some(piece) => self.decoder.as_mut().map(|decoder| decoder.push(piece)),
            None => self.decoder.take().map(|decoder| decoder.finish()),
        };
        let decoded = decoded.transpose().map_err(AnswerError::from)?;
        let bytes = decoded.as_deref().or(piece.as_deref()).unwrap_or_default();
        self.stream.push(bytes, &mut self.out).await?;
        if self.is_over {
            self.stream.finish(&mut self.out).await?;
        }
        Ok(())
    }
}
