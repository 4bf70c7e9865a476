//! Writing to the agent. Every refusal becomes a response here.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use chaperone_call::{Checks, Control, Refusal, Verdict};
use chaperone_engine::Arrival;
use http::response::Parts;
use http::{HeaderValue, Method, Response, StatusCode, Version, header};
use pingora_core::protocols::Stream;
use pingora_core::protocols::http::ServerSession;
use pingora_timeout::timeout;
use serde::Serialize;
use serde_json::json;

use super::{Exchange, REQUEST_ID};
use crate::connection::Connection;
use crate::failure::Failure;

/// How long an HTTP/2 client gets to finish sending a body that was refused unread.
const UNREAD_BODY: Duration = Duration::from_secs(5);

impl Exchange {
    pub async fn refuse(&mut self, verdict: &Verdict) {
        _ = self.respond(refusal_head(verdict), to_json(verdict)).await;
    }

    /// Refuses with a protocol's own JSON. Without the verdict, the status is 200.
    pub async fn refuse_as(&mut self, verdict: Option<&Verdict>, body: Vec<u8>) {
        let head = verdict.map_or_else(|| json_head(StatusCode::OK), refusal_head);
        _ = self.respond(head, body.into()).await;
    }

    pub async fn respond_json(&mut self, status: StatusCode, body: &impl Serialize) {
        _ = self.respond(json_head(status), to_json(body)).await;
    }

    /// Tells the agent that an allowed call failed: by its status while that is still open, and
    /// otherwise by cutting the answer off.
    pub async fn fail(&mut self, failure: Failure) {
        let has_begun =
            self.session.response_written().is_some_and(|head| !head.status.is_informational());
        let (status, code) = match failure {
            _ if has_begun => return self.is_broken = true,
            Failure::AgentGone => return self.is_broken = true,
            Failure::Refused(refusal) => {
                let verdict = self.engine.verdict(&self.arrival, Checks::default(), Some(refusal));
                return self.refuse(&verdict).await;
            }
            Failure::ConnectTimedOut | Failure::TimedOut => {
                (StatusCode::GATEWAY_TIMEOUT, "upstream_timeout")
            }
            Failure::Unreachable(_) => (StatusCode::BAD_GATEWAY, "upstream_unreachable"),
            Failure::Broken(_) | Failure::Unreadable(_) | Failure::NoRoom => {
                (StatusCode::BAD_GATEWAY, "upstream_failed")
            }
        };
        let error =
            json!({"type": "chaperone_upstream", "code": code, "message": failure.to_string()});
        self.respond_json(status, &json!({"request_id": self.arrival.request_id, "error": error}))
            .await;
    }

    /// Sends a whole answer.
    pub async fn respond(&mut self, mut head: Parts, mut body: Bytes) -> Result<(), Failure> {
        if self.is_bodiless(head.status) {
            body.clear();
        } else {
            head.headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        if !body.is_empty() && !self.session.is_http2() {
            self.connection.valve.cork();
        }
        self.begin(head).await?;
        self.write(body).await
    }

    /// Begins an answer whose body follows piece by piece. Without a `Content-Length` it is
    /// chunked, so that a client can tell a cut from the end.
    pub async fn begin(&mut self, mut head: Parts) -> Result<(), Failure> {
        let has_length = head.headers.contains_key(header::CONTENT_LENGTH);
        if !has_length && !self.is_bodiless(head.status) && self.head().version == Version::HTTP_11
        {
            head.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if let Ok(request_id) = self.arrival.request_id.parse() {
            head.headers.insert(REQUEST_ID, request_id);
        }
        self.seat().iter().for_each(|seat| seat.begin_relaying());
        if self.connection.is_closing() {
            self.session.set_keepalive(None);
        }
        let patience = self.arrival.config.settings.limits.idle_timeout.0;
        let written =
            timeout(patience, pin!(self.session.write_response_header(Box::new(head.into()))))
                .await;
        self.note_write(matches!(written, Ok(Ok(()))))
    }

    pub async fn write(&mut self, piece: Bytes) -> Result<(), Failure> {
        let written = self.session.write_response_body(piece, false).await;
        self.note_write(written.is_ok())
    }

    /// Ends the answer, and gives the connection back if it can carry another request.
    pub async fn close(mut self) -> Option<(Stream, Option<BytesMut>)> {
        let patience = self.arrival.config.settings.limits.idle_timeout.0;
        if self.is_broken {
            _ = timeout(patience, Box::pin(self.session.shutdown())).await;
            return None;
        }
        if !self.session.is_body_done() {
            if self.session.is_http2() {
                _ = self.session.finish_body().await;
                _ = timeout(UNREAD_BODY, Box::pin(self.session.drain_request_body())).await;
            } else {
                self.connection.valve.linger();
            }
        }
        Some(timeout(patience, pin!(self.session.finish())).await.ok()?.ok()??.into_parts())
    }

    /// Answers a connection whose request has no head that could be read.
    pub async fn refuse_unread(
        connection: &Arc<Connection>,
        mut session: ServerSession,
        refusal: Refusal,
    ) {
        let config = connection.shared.wiring().config.clone();
        let patience = config.settings.limits.request_timeout.0;
        let arrival = Arrival::new(config, None, connection.peer);
        let verdict = connection.shared.tenants.main.engine.turn_away(&arrival, refusal);
        let (mut head, body) = (refusal_head(&verdict), to_json(&verdict));
        head.headers.insert(header::CONTENT_LENGTH, body.len().into());
        session.set_keepalive(None);
        connection.valve.linger();
        let answer = async {
            session.write_response_header(Box::new(head.into())).await?;
            session.write_response_body(body, true).await
        };
        _ = timeout(patience, answer).await;
    }

    fn is_bodiless(&self, status: StatusCode) -> bool {
        self.head().method == Method::HEAD
            || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
    }

    fn note_write(&mut self, is_written: bool) -> Result<(), Failure> {
        self.is_broken |= !is_written;
        if is_written { Ok(()) } else { Err(Failure::AgentGone) }
    }
}

fn json_head(status: StatusCode) -> Parts {
    let (mut head, ()) = Response::new(()).into_parts();
    head.status = status;
    head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    head.headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    head
}

fn refusal_head(verdict: &Verdict) -> Parts {
    let Some(refusal) = &verdict.refusal else { return json_head(StatusCode::OK) };
    let mut head = json_head(StatusCode::from_u16(refusal.status).unwrap_or(StatusCode::FORBIDDEN));
    if let Some(wait) = refusal.retry_after {
        let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
        head.headers.insert(header::RETRY_AFTER, seconds.max(1).into());
    }
    if refusal.control == Control::Budget {
        head.headers.insert("x-should-retry", HeaderValue::from_static("false"));
    }
    if head.status == StatusCode::UNAUTHORIZED {
        head.headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    head
}

fn to_json(body: &impl Serialize) -> Bytes {
    serde_json::to_vec(body).unwrap_or_default().into()
}
