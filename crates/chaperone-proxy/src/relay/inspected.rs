//! An answer that a rule may change or withhold. The agent gets nothing that has not been read.

use bytes::Bytes;
use chaperone_call::Refusal;
use chaperone_detect::document::{self, Document};
use chaperone_engine::{Caller, ResultInspection};
use chaperone_policy::Size;
use chaperone_protocol::rest::{Charset, Cutter, MediaType};
use chaperone_protocol::sse;
use http::response::Parts;
use http::{HeaderMap, StatusCode};
use serde_json::json;

use super::next;
use super::unpack::{Unpacker, decoded};
use crate::backend::Answer;
use crate::exchange::{Exchange, Gathered};
use crate::failure::Failure;
use crate::results::Results;

/// They describe the backend's bytes, and a digest would let an agent test a guess at them.
const OF_THE_BYTES: [&str; 7] = [
    "content-encoding",
    "content-length",
    "etag",
    "content-md5",
    "digest",
    "content-digest",
    "repr-digest",
];

pub(super) struct Inspected<'a> {
    pub caller: &'a Caller,
    /// `None` if nothing wants the result.
    pub results: Option<Results<'a>>,
    pub inspection: ResultInspection<'a>,
}

impl Inspected<'_> {
    pub async fn relay(
        self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        head: Parts,
        is_stream: bool,
    ) -> Result<(), Failure> {
        if head.status == StatusCode::PARTIAL_CONTENT {
            // An agent could ask for an address a few bytes at a time.
            return Err(self.inspection.withhold_unread("is only a range of the whole").into());
        }
        match is_stream {
            true => self.stream(exchange, answer, head).await,
            false => self.whole(exchange, answer, head).await,
        }
    }

    async fn whole(
        self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        mut head: Parts,
    ) -> Result<(), Failure> {
        let (limit, mut sent) = (self.limit(), Gathered::default());
        while let Some(piece) = next(exchange, self.caller, answer).await? {
            sent.push(piece);
            if sent.len() > limit.0 {
                let why = format!("is larger than the limit of {limit}");
                return Err(self.inspection.withhold_unread(why).into());
            }
        }
        let mut body = sent.into_bytes();
        let decoded = decoded(&head.headers, &body, limit).await;
        let decoded = decoded.map_err(|error| self.inspection.withhold_unread(error))?;
        let cleared = self.cleared_whole(&head.headers, &decoded).await?;
        if let Some(results) = &self.results {
            results.whole(cleared.as_ref().map(|(_, text)| text.as_str())).await?;
        }
        if let Some((charset, text)) = &cleared
            && let Some(edited) = text.edited()
        {
            forget_the_bytes(&mut head.headers);
            body = charset.write(edited).into();
        }
        exchange.respond(head, body).await
    }

    /// The text as the agent may have it. `None` for what is not text, and may pass as it is.
    async fn cleared_whole<'b>(
        &self,
        headers: &HeaderMap,
        decoded: &'b [u8],
    ) -> Result<Option<(Charset, Document<'b>)>, Refusal> {
        let Some((charset, text)) = Charset::read(decoded) else {
            return self.inspection.not_text(decoded).await.map(|()| None);
        };
        // A lenient parser would undo escapes which, read as plain text, hide what they spell.
        let claims_json = MediaType::of(headers).is_some_and(|media| media.is_json());
        if claims_json && text.contains("\\u") && !document::is_json(&text) {
            return Err(self.inspection.withhold_unread("is not valid JSON"));
        }
        let is_number = claims_json && serde_json::from_str::<serde_json::Number>(&text).is_ok();
        let mut texts = vec![if is_number { Document::json(text) } else { Document::text(text) }];
        self.inspection.whole(&mut texts).await?;
        Ok(texts.pop().map(|text| (charset, text)))
    }

    async fn stream(
        mut self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        mut head: Parts,
    ) -> Result<(), Failure> {
        let unpacker = Unpacker::new(&head.headers, self.limit());
        let mut unpacker = unpacker.map_err(|error| self.inspection.withhold_unread(error))?;
        let mut cutter = Cutter::new(&head.headers, self.limit());
        forget_the_bytes(&mut head.headers);
        exchange.begin(head).await?;
        loop {
            let piece = next(exchange, self.caller, answer).await?;
            let cleared = match self.cleared(&mut unpacker, &mut cutter, piece.as_ref()).await {
                Ok(cleared) => cleared,
                Err(refusal) if cutter.has_events() => {
                    exchange.write(error_event(&refusal)).await?;
                    return Err(refusal.into());
                }
                Err(refusal) => return Err(refusal.into()),
            };
            if let Some(results) = &mut self.results
                && (!cleared.is_empty() || piece.is_none())
            {
                results.piece(&cleared, piece.is_none()).await?;
            }
            if !cleared.is_empty() {
                exchange.write(cleared.into()).await?;
            }
            if piece.is_none() {
                return Ok(());
            }
        }
    }

    async fn cleared(
        &mut self,
        unpacker: &mut Unpacker,
        cutter: &mut Cutter,
        piece: Option<&Bytes>,
    ) -> Result<Vec<u8>, Refusal> {
        let unpacked = unpacker.push(piece).await;
        let unpacked = unpacked.map_err(|error| self.inspection.withhold_unread(error))?;
        let batch = cutter.push(&unpacked, piece.is_none());
        let mut batch = batch.map_err(|error| self.inspection.withhold_unread(error))?;
        self.inspection.more(&mut batch.texts).await?;
        Ok(batch.into_bytes())
    }

    fn limit(&self) -> Size {
        self.caller.config().settings.limits.response_body
    }
}

fn forget_the_bytes(headers: &mut HeaderMap) {
    for name in OF_THE_BYTES {
        headers.remove(name);
    }
}

fn error_event(refusal: &Refusal) -> Bytes {
    let (mut event, data) = (Vec::new(), json!({"error": refusal.error()}).to_string());
    sse::write(&mut event, Some("error"), None, data.as_bytes());
    event.into()
}
