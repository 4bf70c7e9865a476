//! A server's answer on its way to the agent, as JSON or as a stream, one screened message at a time.

use std::borrow::Cow;
use std::pin::pin;

use bytes::Bytes;
use chaperone_engine::Handle;
use chaperone_protocol::mcp::{SESSION_HEADER, SUBSCRIPTION_META, reply};
use chaperone_protocol::sse::{self, Event};
use http::response::Parts;
use http::{Method, header};
use serde_json::json;

use super::open_ids::OpenId;
use super::screen::{Screen, Screened};
use super::server::{Response, UNREADABLE};
use crate::backend::Affinity;
use crate::exchange::Exchange;
use crate::failure::Failure;

pub(super) struct Relay<'a> {
    exchange: &'a mut Exchange,
    screen: Screen<'a>,
    open_id: Option<OpenId>,
    is_answered: bool,
}

impl<'a> Relay<'a> {
    pub fn new(exchange: &'a mut Exchange, screen: Screen<'a>, open_id: Option<OpenId>) -> Self {
        Self { exchange, screen, open_id, is_answered: false }
    }

    pub async fn run(mut self, response: &mut Response) -> Result<(), Failure> {
        let mut head = response.take_head();
        self.give_session(&head).await?;
        if !response.is_stream {
            return self.whole(head, response).await;
        }
        head.headers.remove(header::CONTENT_LENGTH);
        self.exchange.begin(head).await?;
        match self.stream(response).await {
            // A client hangs up as soon as it has its response.
            Err(Failure::AgentGone) if self.is_answered => Ok(()),
            streamed => streamed,
        }
    }

    async fn give_session(&self, head: &Parts) -> Result<(), Failure> {
        let visit = self.screen.visit;
        let id = head.headers.get(SESSION_HEADER).and_then(|id| id.to_str().ok());
        if let Some(id) = id.filter(|id| visit.session.as_deref() != Some(id))
            && head.status.is_success()
        {
            let handle = Handle::Session { upstream: visit.name(), id };
            let address = match &*visit.affinity.lock() {
                Affinity::Address(address) => address.clone(),
                _ => String::new(),
            };
            visit.engine.give_handle(visit.caller, handle, &address).await?;
        }
        Ok(())
    }

    async fn whole(mut self, head: Parts, response: &mut Response) -> Result<(), Failure> {
        let body = self.exchange.watch(self.screen.visit.caller, pin!(response.whole())).await?;
        self.note_answer();
        let must_answer = head.status.is_success() && self.screen.request_id().is_some();
        let screened = match self.screen.message(&body, must_answer).await? {
            Screened::Response(message) => message,
            _ if body.is_empty() => Cow::Borrowed(&*body),
            _ if must_answer => return Err(UNREADABLE),
            Screened::Other(message) => message,
            Screened::Unreadable => self.screen.text(&body).await?,
            Screened::Dropped => Cow::Owned(Vec::new()),
        };
        let body = match screened {
            Cow::Borrowed(_) => body.clone(),
            Cow::Owned(changed) => changed.into(),
        };
        self.exchange.respond(head, body).await
    }

    async fn stream(&mut self, response: &mut Response) -> Result<(), Failure> {
        let (visit, request_id) = (self.screen.visit, self.screen.request_id());
        let is_get = self.exchange.head().method == Method::GET;
        let is_standing = is_get || self.screen.method() == "subscriptions/listen";
        let mut endings = visit.mcp.endings.subscribe();
        let mut can_resume = false;
        loop {
            let next =
                async { self.exchange.watch(visit.caller, pin!(response.next_event())).await };
            let event = tokio::select! {
                event = next => event,
                _ = endings.changed(), if is_standing => return self.end_subscription().await,
            };
            let event = match event {
                Ok(Some(event)) => event,
                // The client opens it again, as it would after any quiet spell.
                Err(Failure::TimedOut) if is_get => return Ok(()),
                Ok(None) if self.is_answered || can_resume || request_id.is_none() => return Ok(()),
                Ok(None) => return Err(Failure::Broken("its stream ended before the response")),
                Err(failure) => return Err(failure),
            };
            can_resume |= event.id().is_some();
            if let Some(bytes) = self.event(&event).await? {
                self.exchange.write(bytes).await?;
            }
        }
    }

    async fn event(&mut self, event: &Event) -> Result<Option<Bytes>, Failure> {
        let data = event.data().as_bytes();
        let screened = match data.trim_ascii() {
            [] => Cow::Borrowed(data),
            _ if self.is_answered => return Ok(None),
            _ => match self.screen.message(data, self.screen.request_id().is_some()).await? {
                Screened::Response(message) => {
                    self.note_answer();
                    message
                }
                Screened::Other(message) => message,
                Screened::Dropped | Screened::Unreadable => return Ok(None),
            },
        };
        Ok(Some(reframe(event, screened).into()))
    }

    fn note_answer(&mut self) {
        self.is_answered = self.screen.request_id().is_some();
        self.open_id.take().into_iter().for_each(OpenId::release);
    }

    /// A response is what tells a client that its subscription ended on purpose.
    async fn end_subscription(&mut self) -> Result<(), Failure> {
        let Some(id) = self.screen.request_id().filter(|_| !self.is_answered) else {
            return Ok(());
        };
        let number: serde_json::Value = serde_json::from_str(id.json()).unwrap_or_default();
        let result = json!({"resultType": "complete", "_meta": {SUBSCRIPTION_META: number}});
        let mut event = Vec::new();
        sse::write(&mut event, Some("message"), None, &reply::result(id, &result));
        self.exchange.write(event.into()).await
    }
}

/// The event with its screened data. Comments and unknown fields were not screened, so they go.
fn reframe(event: &Event, data: Cow<'_, [u8]>) -> Vec<u8> {
    let lines = || event.raw().split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
    let is_framing = |line: &&[u8]| {
        [&b"event:"[..], b"id:", b"retry:"].iter().any(|field| line.starts_with(field))
    };
    if matches!(data, Cow::Borrowed(_))
        && lines().all(|it| is_framing(&it) || it.starts_with(b"data:"))
    {
        return event.raw().into();
    }
    // An empty comment still keeps an idle connection open.
    let mut framed = if data.is_empty() { b":\n".to_vec() } else { Vec::new() };
    lines().filter(is_framing).for_each(|line| framed.extend([line, b"\n"].concat()));
    if data.is_empty() {
        framed.push(b'\n');
    } else {
        sse::write(&mut framed, None, None, &data);
    }
    framed
}
