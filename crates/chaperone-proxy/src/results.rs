//! Reads an answer for the session's memory, before the agent has it.

use chaperone_call::Refusal;
use chaperone_engine::{Caller, Engine, Permit, Reading};
use http::StatusCode;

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
    line: Vec<u8>,
}

impl<'a> Results<'a> {
    /// `None` if nothing wants the result.
    pub fn new(
        engine: &'a Engine,
        caller: &'a Caller,
        permit: &'a Permit,
        status: StatusCode,
        is_stream: bool,
    ) -> Option<Self> {
        let may_vouch = status.is_success() && status != StatusCode::PARTIAL_CONTENT;
        let results = Self { engine, caller, permit, may_vouch, is_stream, line: Vec::new() };
        caller.results_are_wanted().then_some(results)
    }

    /// `None` is an answer that is not text.
    pub async fn whole(&self, text: Option<&str>) -> Result<(), Refusal> {
        match text {
            Some(text) => self.remember(self.may_vouch, &[Reading::Text(text)]).await,
            None => self.unreadable().await,
        }
    }

    pub async fn unreadable(&self) -> Result<(), Refusal> {
        self.remember(false, &[Reading::Unreadable]).await
    }

    /// An unpacked piece of a stream, or of an answer that is too large to be read whole.
    pub async fn piece(&mut self, decoded: &[u8], is_last: bool) -> Result<(), Refusal> {
        if is_last {
            self.line.extend(decoded);
            return self.lines(&self.line, true).await;
        }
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
            self.unreadable().await?;
        }
        Ok(())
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
}
