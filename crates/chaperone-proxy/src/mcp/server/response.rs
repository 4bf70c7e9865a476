//! A server's answer: whole, or event by event.

use std::time::Duration;

use bytes::Bytes;
use chaperone_engine::Outcome;
use chaperone_policy::Size;
use chaperone_protocol::coding::{Coding, Decoder};
use chaperone_protocol::mcp::{Id, Message};
use chaperone_protocol::rest::MediaType;
use chaperone_protocol::splice::Splice;
use chaperone_protocol::sse::{self, Event};
use http::response::Parts;
use http::{HeaderMap, StatusCode, header};
use tokio::time::timeout;

use crate::backend::Answer;
use crate::exchange::Gathered;
use crate::failure::Failure;
use crate::mcp::stdio::Replies;

/// How often a local server's quiet stream shows that it is still open.
const KEEP_ALIVE: Duration = Duration::from_secs(20);
const TOO_LARGE: Failure = Failure::Broken("it is larger than limits.response_body");
const UNDECODABLE: Failure = Failure::Broken("it does not decompress within limits.response_body");

pub(in crate::mcp) struct Response {
    pub status: StatusCode,
    pub is_stream: bool,
    headers: HeaderMap,
    body: Body,
    limit: Size,
    events: sse::Reader,
}

enum Body {
    Remote(Box<Answer>, Option<Box<Decoder>>),
    Local { first: Option<Bytes>, rest: Option<Rest>, hasher: Box<blake3::Hasher> },
}

/// The further messages of a local server's stream.
pub(super) struct Rest {
    pub replies: Replies,
    /// How long to wait for each. `None` for a stream that may stay quiet.
    pub patience: Option<Duration>,
}

impl Response {
    pub(super) fn remote(mut answer: Answer, limit: Size) -> Result<Self, Failure> {
        let Parts { status, mut headers, .. } = answer.take_head();
        let decoder = match Coding::of(&headers).or(Err(UNDECODABLE))? {
            Coding::Identity => None,
            coding => Some(Box::new(Decoder::new(coding, limit).or(Err(UNDECODABLE))?)),
        };
        headers.remove(header::CONTENT_ENCODING);
        Ok(Self::new(status, headers, Body::Remote(answer.into(), decoder), limit))
    }

    /// With `rest` it is a stream, and otherwise `first` is all of it.
    pub(super) fn local(
        status: StatusCode,
        mut headers: HeaderMap,
        first: Vec<u8>,
        rest: Option<Rest>,
        limit: Size,
    ) -> Self {
        let (media, first) = match rest {
            Some(_) => ("text/event-stream", event(&first)),
            None => ("application/json", first.into()),
        };
        headers.insert(header::CONTENT_TYPE, http::HeaderValue::from_static(media));
        headers.insert(header::CACHE_CONTROL, http::HeaderValue::from_static("no-store"));
        let body = Body::Local { first: Some(first), rest, hasher: Box::default() };
        Self::new(status, headers, body, limit)
    }

    fn new(status: StatusCode, headers: HeaderMap, body: Body, limit: Size) -> Self {
        let is_stream = MediaType::of(&headers).is_some_and(|media| media.is("text/event-stream"));
        Self { status, is_stream, headers, body, limit, events: sse::Reader::new(limit.0) }
    }

    pub fn take_head(&mut self) -> Parts {
        let (mut head, ()) = http::Response::new(()).into_parts();
        (head.status, head.headers) = (self.status, std::mem::take(&mut self.headers));
        head
    }

    pub async fn whole(&mut self) -> Result<Bytes, Failure> {
        let mut body = Gathered::default();
        while let Some(piece) = self.next().await? {
            if body.len() + piece.len() > self.limit.0 {
                return Err(TOO_LARGE);
            }
            body.push(piece);
        }
        Ok(body.into_bytes())
    }

    /// Turns the whole answer to a request of ours into one to the agent's request.
    pub async fn readdress(&mut self, ours: &Id, agents: &Id) -> Result<(), Failure> {
        let body = self.whole().await?;
        let mut splice = Splice::default();
        if let Ok(message) = Message::parse(&body)
            && message.id.as_ref() == Some(ours)
            && let Some(id) = message.root.get("id")
        {
            splice.replace(id.span.clone(), agents.json());
        }
        let first = Some(Bytes::from(splice.apply(&body)));
        self.body = Body::Local { first, rest: None, hasher: Box::default() };
        Ok(())
    }

    pub async fn next_event(&mut self) -> Result<Option<Event>, Failure> {
        loop {
            let unreadable =
                Failure::Broken("an event is not UTF-8, or is past limits.response_body");
            if let Some(event) = self.events.next_event().or(Err(unreadable))? {
                return Ok(Some(event));
            }
            match self.next().await? {
                Some(piece) => self.events.push(&piece),
                None if self.events.rest().is_empty() => return Ok(None),
                None => return Err(Failure::Broken("its stream ended inside an event")),
            }
        }
    }

    /// What the audit log keeps of the answer, as far as it has been read.
    pub fn outcome(&self) -> Outcome {
        match &self.body {
            Body::Remote(answer, _) => answer.outcome(),
            Body::Local { hasher, .. } => Outcome {
                status: Some(self.status.as_u16()),
                result_hash: Some(hasher.finalize()),
                result_bytes: hasher.count(),
                ..Outcome::default()
            },
        }
    }

    async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        match &mut self.body {
            Body::Remote(answer, decoder) => {
                let decoded = match (answer.next().await?, decoder.as_mut()) {
                    (piece, None) => return Ok(piece),
                    (Some(piece), Some(decoder)) => Some(decoder.push(&piece)),
                    (None, Some(_)) => decoder.take().map(|decoder| decoder.finish()),
                };
                Ok(decoded.transpose().or(Err(UNDECODABLE))?.map(Into::into))
            }
            Body::Local { first, rest, hasher } => {
                let piece = match (first.take(), rest) {
                    (None, Some(rest)) => rest.next().await?,
                    (first, _) => first,
                };
                Ok(piece.inspect(|piece| _ = hasher.update(piece)))
            }
        }
    }
}

impl Rest {
    async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        match timeout(self.patience.unwrap_or(KEEP_ALIVE), self.replies.next()).await {
            Ok(message) => Ok(message.as_deref().map(event)),
            Err(_) if self.patience.is_none() => Ok(Some(event(&[]))),
            Err(_) => Err(Failure::TimedOut),
        }
    }
}

/// Without a message it is a comment.
fn event(message: &[u8]) -> Bytes {
    if message.is_empty() {
        return Bytes::from_static(b":\n\n");
    }
    let mut event = Vec::new();
    sse::write(&mut event, Some("message"), None, message);
    event.into()
}
