//! A provider's answer: what is checked in it, what it costs, and how it ends for the agent.

use std::pin::pin;

use bytes::Bytes;
use chaperone_call::Spend;
use chaperone_engine::{Caller, Engine, Outcome, Permit};
use chaperone_policy::Usd;
use chaperone_protocol::model::{AnswerError, Framing, Meter, Route, Rules, read_answer};
use chaperone_protocol::rest::MediaType;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use http::response::Parts;

use super::functions::Functions;
use super::request::Plan;
use super::stream;
use crate::backend::Answer;
use crate::exchange::{Exchange, Gathered};
use crate::failure::Failure;
use crate::relay::{decoded, next};

/// A model request that has been sent.
pub(super) struct Allowed<'a> {
    pub engine: &'a Engine,
    pub caller: &'a Caller,
    pub permit: &'a Permit,
    pub route: &'a Route,
    pub plan: Plan,
}

/// What the agent is still to get once the budget has been settled.
pub(super) enum Ending {
    Whole(Box<Parts>, Bytes),
    /// The last events of a stream, and why it broke if it did.
    Streamed(Bytes, Option<Failure>),
    Failed(Failure),
}

impl<'a> Allowed<'a> {
    pub async fn follow(&self, exchange: &mut Exchange, answer: &mut Answer) -> (Outcome, Ending) {
        let (head, mut meter) = (answer.take_head(), Meter::default());
        let (spend, ending) = match self.framing(&head) {
            Some(framing) => {
                Box::pin(stream::relay(self, exchange, answer, head, framing, &mut meter)).await
            }
            None => Box::pin(self.whole(exchange, answer, head, &mut meter)).await,
        };
        self.engine.count_redacted(self.caller, &meter.masked);
        let (usage, is_provider_refusal) = (meter.reported_tokens(), meter.declined);
        (Outcome { spend, usage, is_provider_refusal, ..answer.outcome() }, ending)
    }

    /// It goes by what the provider sent, whatever the agent asked for.
    fn framing(&self, head: &Parts) -> Option<Framing> {
        if !head.status.is_success() || !self.route.api.generates() {
            return None;
        }
        match MediaType::of(&head.headers) {
            Some(media) if media.is("text/event-stream") => Some(Framing::Events),
            _ if self.route.streams => Some(Framing::JsonArray),
            Some(media) if media.is_json() => None,
            _ => self.plan.streams.then_some(Framing::Events),
        }
    }

    async fn whole(
        &self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        mut head: Parts,
        meter: &mut Meter,
    ) -> (Option<Spend>, Ending) {
        let body = self.checked_body(exchange, answer, &mut head, meter).await;
        let spend = match &body {
            _ if !head.status.is_success() => Some(Spend::NOTHING),
            Ok(_) => self.used(meter),
            Err(_) => self.abandoned(meter),
        };
        self.tell_budget(&mut head.headers, spend);
        (spend, body.map_or_else(Ending::Failed, |body| Ending::Whole(Box::new(head), body)))
    }

    async fn checked_body(
        &self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        head: &mut Parts,
        meter: &mut Meter,
    ) -> Result<Bytes, Failure> {
        let (limit, mut sent) =
            (self.caller.config().settings.limits.response_body, Gathered::default());
        while let Some(piece) = next(exchange, self.caller, answer).await? {
            sent.push(piece);
            if sent.len() > limit.0 {
                return Err(AnswerError::TooLong(limit.0).into());
            }
        }
        let sent = sent.into_bytes();
        let decoded = decoded(&head.headers, &sent, limit).await;
        if !head.status.is_success() {
            meter.observe_error(&decoded.unwrap_or_default());
            return Ok(sent);
        }
        let decoded = decoded.map_err(AnswerError::from)?;
        let read = async { Ok(read_answer(self.route.api, &decoded, meter, self.rules()).await?) };
        // A proposed call may wait for a person, and no longer than the agent does.
        let checks = self.caller.agent.check_functions;
        let edited =
            if checks { exchange.watch(self.caller, pin!(read)).await? } else { read.await? };
        if edited.is_some() {
            head.headers.remove(CONTENT_ENCODING);
        }
        Ok(edited.map_or(sent, Bytes::from))
    }

    pub fn rules(&self) -> Rules<Functions<'a>> {
        let Self { engine, caller, .. } = *self;
        Rules {
            judge: caller.agent.check_functions.then_some(Functions { engine, caller }),
            mask: self.permit.operation.returns.redact,
            placeholders: self.plan.placeholders.clone(),
            hides_usage: self.plan.hides_usage,
        }
    }

    pub fn used(&self, meter: &Meter) -> Option<Spend> {
        self.plan.reservation.map(|reservation| reservation.used(meter))
    }

    pub fn abandoned(&self, meter: &Meter) -> Option<Spend> {
        self.plan.reservation.map(|reservation| reservation.abandoned(meter))
    }

    /// A stream's headers leave before its usage is known, so they count its reservation.
    pub fn tell_budget(&self, headers: &mut HeaderMap, spend: Option<Spend>) {
        let left = self.permit.budget_left(spend);
        let (tokens, usd) = (|count: u64| count.to_string(), |nano| Usd(nano).to_string());
        for (name, value) in [
            ("x-chaperone-tokens", spend.map(|spend| tokens(spend.tokens))),
            ("x-chaperone-cost-usd", spend.and_then(|spend| spend.nano_usd).map(usd)),
            ("x-chaperone-tokens-left", left.tokens.map(tokens)),
            ("x-chaperone-usd-left", left.nano_usd.map(usd)),
        ] {
            if let Some(value) = value.and_then(|value| value.try_into().ok()) {
                headers.insert(name, value);
            }
        }
    }
}

impl Ending {
    pub fn failure(&self) -> Option<&Failure> {
        match self {
            Self::Whole(..) => None,
            Self::Streamed(_, failure) => failure.as_ref(),
            Self::Failed(failure) => Some(failure),
        }
    }

    /// An agent that has left by now has nothing to be told.
    pub async fn deliver(self, exchange: &mut Exchange) {
        let failure = match self {
            Self::Whole(head, body) => exchange.respond(*head, body).await.err(),
            Self::Streamed(last, failure) if last.is_empty() => failure,
            Self::Streamed(last, failure) => exchange.write(last).await.err().or(failure),
            Self::Failed(failure) => Some(failure),
        };
        if let Some(failure) = failure {
            Box::pin(exchange.fail(failure)).await;
        }
    }
}
