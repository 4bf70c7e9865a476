//! The backend's side of a call.

mod addresses;
mod answer;
mod connect;
mod outgoing;
mod pool;
mod scrubbing;
mod upload;

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use chaperone_engine::{Health, Lease, Permit};
use chaperone_policy::{Problem, Protocol, Size, Upstream};
use http::{Method, StatusCode, header};
use pingora_http::RequestHeader;
use pingora_timeout::timeout;
use url::Url;

use crate::failure::Failure;
pub(crate) use addresses::Affinity;
use addresses::{Address, Addresses};
pub(crate) use answer::Answer;
use connect::Open;
pub(crate) use connect::prepare;
pub(crate) use outgoing::Outgoing;
pub(crate) use pool::close_idle_connections;

/// A backend may send a few `103 Early Hints`, but not for ever.
const MAX_INTERIM_HEADS: usize = 16;

/// An upstream that is reached over HTTP.
pub(crate) struct Link {
    pub upstream: Arc<Upstream>,
    addresses: Addresses,
    /// The path of its URLs, which goes before that of each call.
    base: String,
    /// The most of an answer that is held or decompressed at once.
    limit: Size,
}

impl Link {
    pub fn new(upstream: &Arc<Upstream>, urls: &[Url], limit: Size) -> Result<Self, Problem> {
        Ok(Self {
            upstream: upstream.clone(),
            addresses: Addresses::new(upstream, urls)?,
            base: urls.first().map(Url::path).unwrap_or_default().into(),
            limit,
        })
    }

    pub fn health(&self) -> impl Iterator<Item = Arc<Health>> {
        self.addresses.health()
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
        let (address, open) = self.addresses.open(&outgoing.affinity).await?;
        // A backend may close an idle connection just as it is used. Only a read is tried again:
        // any other call may have acted, and is never sent twice.
        let may_repeat =
            open.is_reused && !acts && matches!(head.method, Method::GET | Method::HEAD);
        let again = may_repeat.then(|| head.clone());
        let answered = match (self.exchange(address, open, head, &outgoing.body).await, again) {
            (Err(Failure::Broken(_)), Some(head)) => {
                Box::pin(async {
                    let open = address.destination.connect().await?;
                    self.exchange(address, open, head, &outgoing.body).await
                })
                .await
            }
            (result, _) => result,
        };
        address.health.note_call(answered.is_ok());
        let mut answer = answered?;
        drop(outgoing.body);
        // An MCP message is kept until it has been answered, which a stream's head does not do.
        if self.upstream.protocol != Protocol::Mcp {
            outgoing.seat.iter().for_each(|seat| seat.let_go());
        }
        answer.seat = outgoing.seat;
        if let Some(lease) = lease {
            answer.scrub(lease, is_head).await?;
        }
        Ok(answer)
    }

    async fn exchange(
        self: &Arc<Self>,
        address: &Arc<Address>,
        mut open: Open,
        mut head: RequestHeader,
        body: &Bytes,
    ) -> Result<Answer, Failure> {
        _ = head.insert_header(header::HOST, address.host.clone());
        let exchanged =
            timeout(self.upstream.timeout.0, pin!(self.ask(&mut open, head, body))).await;
        let is_reusable = exchanged.or(Err(Failure::TimedOut))??;
        Ok(Answer::new(self.clone(), address.clone(), open, is_reusable))
    }

    /// Ends at the answer's final head, and says whether the whole request went out.
    async fn ask(
        &self,
        open: &mut Open,
        head: RequestHeader,
        body: &Bytes,
    ) -> Result<bool, Failure> {
        // A backend may answer, with a 413 say, and close before it has read the whole body.
        let is_whole = upload::write(open, head, body).await;
        for _ in 0..MAX_INTERIM_HEADS {
            open.session.read_response_header().await.map_err(|error| self.broken(&error))?;
            match open.session.response_header().map(|head| head.status) {
                Some(StatusCode::SWITCHING_PROTOCOLS) | None => break,
                Some(status) if status.is_informational() => {}
                Some(_) => return Ok(is_whole),
            }
        }
        Err(Failure::Broken("it has no final status"))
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
