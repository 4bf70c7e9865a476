//! An answer that a rule may change or withhold. The agent gets nothing that has not been read.

use bytes::Bytes;
use chaperone_call::Refusal;
use chaperone_detect::document::{self, Document};
use chaperone_engine::{Caller, Permit, ResultInspection};
use chaperone_policy::Size;
use chaperone_protocol::rest::{Charset, Cutter, MediaType};
use chaperone_protocol::sse;
use http::response::Parts;
use http::{HeaderMap, StatusCode};
use serde_json::json;

use super::next;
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
    pub permit: &'a Permit,
    pub inspection: ResultInspection<'a>,
}

impl Inspected<'_> {
    pub async fn relay(
        self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        head: Parts,
    ) -> Result<(), Failure> {
        if head.status == StatusCode::PARTIAL_CONTENT {
            // An agent could ask for an address a few bytes at a time.
            return Err(self.inspection.withhold_unread("is only a range of the whole").into());
        }
        match MediaType::of(&head.headers).is_some_and(|media| media.is_stream()) {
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
        if let Some(edited) = self.edited(&head.headers, &body).await? {
            forget_the_bytes(&mut head.headers);
            body = edited.into();
        }
        Results::new(&exchange.engine, self.caller, self.permit, &head).whole(&body).await?;
        exchange.respond(head, body).await
    }

    async fn edited(&self, headers: &HeaderMap, body: &Bytes) -> Result<Option<Vec<u8>>, Refusal> {
        let decoded = super::decoded(headers, body, self.limit()).await;
        let decoded = decoded.map_err(|error| self.inspection.withhold_unread(error))?;
        let Some((charset, text)) = Charset::read(&decoded) else {
            self.inspection.not_text()?;
            // One stray byte must not hide the sentences around it.
            let text = String::from_utf8_lossy(&decoded).replace('\0', "");
            return self.inspection.whole(&mut vec![Document::text(text)]).await.map(|()| None);
        };
        // A lenient parser would undo escapes which, read as plain text, hide what they spell.
        let claims_json = MediaType::of(headers).is_some_and(|media| media.is_json());
        if claims_json && text.contains("\\u") && !document::is_json(&text) {
            return Err(self.inspection.withhold_unread("is not valid JSON"));
        }
        let is_number = claims_json && serde_json::from_str::<serde_json::Number>(&text).is_ok();
        let mut texts = vec![if is_number { Document::json(text) } else { Document::text(text) }];
        self.inspection.whole(&mut texts).await?;
        Ok(texts.first().and_then(Document::edited).map(|text| charset.write(text)))
    }

    async fn stream(
        mut self,
        exchange: &mut Exchange,
        answer: &mut Answer,
        mut head: Parts,
    ) -> Result<(), Failure> {
        let cutter = Cutter::new(&head.headers, self.limit());
        let mut cutter = cutter.map_err(|error| self.inspection.withhold_unread(error))?;
        forget_the_bytes(&mut head.headers);
        let engine = exchange.engine.clone();
        let mut results = Results::new(&engine, self.caller, self.permit, &head);
        exchange.begin(head).await?;
        loop {
            let piece = next(exchange, self.caller, answer).await?;
            let cleared = match self.cleared(&mut cutter, piece.as_deref()).await {
                Ok(cleared) => cleared,
                Err(refusal) if cutter.has_events() => {
                    exchange.write(error_event(&refusal)).await?;
                    return Err(refusal.into());
                }
                Err(refusal) => return Err(refusal.into()),
            };
            if !cleared.is_empty() {
                results.piece(&cleared).await?;
                exchange.write(cleared.into()).await?;
            }
            if piece.is_none() {
                return Ok(results.end().await?);
            }
        }
    }

    async fn cleared(
        &mut self,
        cutter: &mut Cutter,
        piece: Option<&[u8]>,
    ) -> Result<Vec<u8>, Refusal> {
        let mut batch =
            cutter.push(piece).map_err(|error| self.inspection.withhold_unread(error))?;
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
    let error =
        json!({"type": "chaperone_refused", "code": refusal.control, "message": refusal.reason});
    let mut event = Vec::new();
    sse::write(&mut event, Some("error"), None, json!({"error": error}).to_string().as_bytes());
    event.into()
}
