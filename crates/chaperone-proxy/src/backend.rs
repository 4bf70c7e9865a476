//! The backend's side of a call.

mod answer;
mod connect;
mod outgoing;
mod pool;
mod scrubbing;

use std::sync::Arc;

use bytes::Bytes;
use chaperone_engine::{Lease, Permit};
use chaperone_policy::{Problem, Size, Upstream};
use http::{HeaderValue, Method, StatusCode};
use pingora_core::protocols::http::client::HttpSession;
use pingora_http::RequestHeader;
use pingora_timeout::timeout;
use url::Url;

use crate::failure::Failure;
pub(crate) use answer::Answer;
pub(crate) use connect::prepare;
use connect::{Destination, Open};
pub(crate) use outgoing::Outgoing;
pub(crate) use pool::close_idle_connections;

/// A backend may send a few `103 Early Hints`, but not for ever.
const MAX_INTERIM_HEADS: usize = 16;

/// An upstream that is reached over HTTP.
pub(crate) struct Link {
    pub upstream: Arc<Upstream>,
    destination: Destination,
    host: HeaderValue,
    /// The path of its URL, which goes before that of each call.
    base: String,
    /// The most of an answer that is held or decompressed at once.
    limit: Size,
}

impl Link {
    pub fn new(upstream: &Arc<Upstream>, url: &Url, limit: Size) -> Result<Self, Problem> {
        let host = url.authority().parse();
        Ok(Self {
            upstream: upstream.clone(),
            destination: Destination::new(upstream, url)?,
            host: host
                .map_err(|_| Problem::new(&upstream.source, "the URL's host is not valid"))?,
            base: url.path().into(),
            limit,
        })
    }

    /// Sends a call, and waits for the head of its answer.
    pub async fn send(
        self: &Arc<Self>,
        permit: &Permit,
        mut outgoing: Outgoing,
    ) -> Result<Answer, Failure> {
        outgoing.join_trace(permit);
        self.send_with(permit.lease.as_ref(), permit.acts, outgoing).await
    }

    /// The same for any request. The credential goes out here, and the answer is scrubbed of it.
    pub async fn send_with(
        self: &Arc<Self>,
        lease: Option<&Lease>,
        acts: bool,
        outgoing: Outgoing,
    ) -> Result<Answer, Failure> {
        let mut head = outgoing.head.ok_or(Failure::Unreachable("the path cannot be sent"))?;
        if let Some(lease) = lease {
            outgoing::add_credential(&mut head, lease)?;
        }
        let is_head = head.method == Method::HEAD;
        let open = self.destination.open().await?;
        // A backend may close an idle connection just as it is used. Only a read is tried again:
        // any other call may have acted, and is never sent twice.
        let may_repeat =
            open.is_reused && !acts && matches!(head.method, Method::GET | Method::HEAD);
        let again = may_repeat.then(|| head.clone());
        let mut answer = match (self.exchange(open, head, &outgoing.body).await, again) {
            (Err(Failure::Broken(_)), Some(head)) => {
                Box::pin(async {
                    self.exchange(self.destination.connect().await?, head, &outgoing.body).await
                })
                .await
            }
            (result, _) => result,
        }?;
        if let Some(lease) = lease {
            answer.scrub(lease, is_head).await?;
        }
        Ok(answer)
    }

    async fn exchange(
        self: &Arc<Self>,
        mut open: Open,
        head: RequestHeader,
        body: &Bytes,
    ) -> Result<Answer, Failure> {
        let exchanged = timeout(self.upstream.timeout.0, async {
            // A backend may answer, with a 413 say, and close before it has read the whole body.
            let written = write(&mut open, head, body).await;
            for _ in 0..MAX_INTERIM_HEADS {
                open.session.read_response_header().await.map_err(|error| self.broken(&error))?;
                match open.session.response_header().map(|head| head.status) {
                    Some(StatusCode::SWITCHING_PROTOCOLS) | None => break,
                    Some(status) if status.is_informational() => {}
                    Some(_) => return Ok(written.is_ok()),
                }
            }
            Err(Failure::Broken("it has no final status"))
        });
        let is_reusable = exchanged.await.or(Err(Failure::TimedOut))??;
        Ok(Answer::new(self.clone(), open, is_reusable))
    }

    fn broken(&self, error: &pingora_core::Error) -> Failure {
        // The error's context can quote the answer, so only its kind is logged.
        tracing::debug!(
            upstream = self.upstream.name,
            kind = error.etype().as_str(),
            "an answer is broken"
        );
        Failure::Broken(match error.etype() {
            pingora_core::ErrorType::InvalidHTTPHeader => "it is not valid HTTP",
            _ => "the connection ended before it did",
        })
    }
}

async fn write(open: &mut Open, head: RequestHeader, body: &Bytes) -> pingora_core::Result<()> {
    if let Some(valve) = open.valve.as_ref().filter(|_| !body.is_empty()) {
        valve.cork();
    }
    match &mut open.session {
        HttpSession::H2(session) => {
            session.write_request_header(Box::new(head), body.is_empty())?
        }
        session => session.write_request_header(Box::new(head)).await?,
    }
    if !body.is_empty() {
        open.session.write_request_body(body.clone(), true).await?;
    }
    open.session.finish_request_body().await
}
