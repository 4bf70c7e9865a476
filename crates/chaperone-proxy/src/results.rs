//! Reads an answer for the session's memory, before the agent has it.

use bytes::Bytes;
use chaperone_call::Refusal;
use chaperone_engine::{Caller, Engine, Permit, Reading};
use chaperone_policy::Size;
use chaperone_protocol::coding::{Coding, Decoder};
use chaperone_protocol::rest::{Charset, MediaType};
use http::StatusCode;
use http::response::Parts;

/// The most of a stream that is kept while its line has not ended.
const MAX_LINE_BYTES: usize = 1 << 20;
/// A line costs far more memory than the two bytes that it can be written in.
const LINES_AT_ONCE: usize = 1024;

pub(crate) struct Results<'a> {
    engine: &'a Engine,
    caller: &'a Caller,
    permit: &'a Permit,
    /// Whether `returns.trusted` applies. A range of an answer could cut a value in two.
    may_vouch: bool,
    is_stream: bool,
    /// `None` once the answer has turned out to be unreadable.
    coding: Option<Coding>,
    decoder: Option<Box<Decoder>>,
    line: Vec<u8>,
}

impl<'a> Results<'a> {
    pub fn new(engine: &'a Engine, caller: &'a Caller, permit: &'a Permit, head: &Parts) -> Self {
        Self {
            engine,
            caller,
            permit,
            may_vouch: head.status.is_success() && head.status != StatusCode::PARTIAL_CONTENT,
            is_stream: MediaType::of(&head.headers).is_some_and(|media| media.is_stream()),
            coding: Coding::of(&head.headers).ok(),
            decoder: None,
            line: Vec::new(),
        }
    }

    pub fn is_stream(&self) -> bool {
        self.is_stream
    }

    pub async fn whole(&self, body: &Bytes) -> Result<(), Refusal> {
        if !self.caller.agent.remembers {
            return Ok(());
        }
        let decoded = self.coding.and_then(|coding| coding.decode(body, self.limit()).ok());
        match decoded.as_deref().and_then(Charset::read) {
            Some((_, text)) => self.remember(self.may_vouch, &[Reading::Text(&text)]).await,
            None => self.remember(false, &[Reading::Unreadable]).await,
        }
    }

    /// A piece of a stream, or of an answer that is too large to be read whole.
    pub async fn piece(&mut self, piece: &[u8]) -> Result<(), Refusal> {
        if !self.caller.agent.remembers {
            return Ok(());
        }
        let Some(decoded) = self.decode(piece) else {
            (self.coding, self.decoder) = (None, None);
            return self.remember(false, &[Reading::Unreadable]).await;
        };
        let is_break = |byte: &u8| matches!(byte, b'\n' | b'\r');
        let ended = decoded.iter().rposition(is_break).map(|at| self.line.len() + at + 1);
        self.line.extend(decoded);
        let overlong = (self.line.len() > MAX_LINE_BYTES).then_some(self.line.len());
        let rest = self.line.split_off(overlong.or(ended).unwrap_or(0));
        let lines = std::mem::replace(&mut self.line, rest);
        self.lines(&lines, overlong.is_none()).await?;
        // The agent is about to have the start of a line that is not remembered yet.
        let is_trusted = self.may_vouch && self.permit.operation.returns.is_all_trusted();
        if !self.line.is_empty() && !is_trusted {
            self.remember(false, &[Reading::Unreadable]).await?;
        }
        Ok(())
    }

    pub async fn end(&self) -> Result<(), Refusal> {
        self.lines(&self.line, true).await
    }

    fn decode(&mut self, piece: &[u8]) -> Option<Vec<u8>> {
        let decoder = match (self.coding?, &mut self.decoder) {
            (Coding::Identity, _) => return Some(piece.into()),
            (_, Some(decoder)) => decoder,
            (coding, none) => none.insert(Box::new(
                Decoder::new(coding, self.caller.config().settings.limits.response_body).ok()?,
            )),
        };
        decoder.push(piece).ok()
    }

    async fn lines(&self, bytes: &[u8], are_whole: bool) -> Result<(), Refusal> {
        let text = String::from_utf8_lossy(bytes);
        if !self.is_stream || !are_whole {
            // Its fields cannot be told apart without the whole, so none of them vouches.
            return self.remember(false, &[Reading::Text(&text)]).await;
        }
        let lines = text.split(['\n', '\r']).filter(|line| !line.is_empty());
        let readings: Vec<_> =
            lines.map(|line| Reading::Text(line.strip_prefix("data:").unwrap_or(line))).collect();
        for batch in readings.chunks(LINES_AT_ONCE) {
            self.remember(self.may_vouch, batch).await?;
        }
        Ok(())
    }

    async fn remember(&self, may_vouch: bool, readings: &[Reading<'_>]) -> Result<(), Refusal> {
        self.engine.remember(self.caller, self.permit, !may_vouch, readings).await
    }

    fn limit(&self) -> Size {
        self.caller.config().settings.limits.response_body
    }
}
