//! A backend's answer. Every byte of one is read here.

use std::sync::Arc;

use bytes::Bytes;
use chaperone_engine::Outcome;
use http::response::Parts;
use http::{Response, StatusCode};
use pingora_timeout::timeout;

use super::outgoing::end_to_end;
use super::{Link, Open};
use crate::failure::Failure;

pub(crate) struct Answer {
    link: Arc<Link>,
    /// `None` once the body has ended.
    open: Option<Open>,
    is_reusable: bool,
    head: Parts,
    hasher: Box<blake3::Hasher>,
}

impl Answer {
    pub(super) fn new(link: Arc<Link>, open: Open, is_reusable: bool) -> Self {
        let mut head = empty_head(StatusCode::BAD_GATEWAY);
        if let Some(sent) = open.session.response_header() {
            // `Alt-Svc` would invite the agent to go around the proxy.
            (head.status, head.headers) =
                (sent.status, end_to_end(&sent.headers, |name| name != "alt-svc"));
        }
        Self { link, open: Some(open), is_reusable, head, hasher: Box::default() }
    }

    /// The status, and the headers that are meant for the agent. They can be taken once.
    pub fn take_head(&mut self) -> Parts {
        let status = self.head.status;
        std::mem::replace(&mut self.head, empty_head(status))
    }

    /// Whether `next` would give `None` without waiting.
    pub fn is_done(&mut self) -> bool {
        self.open.as_mut().is_none_or(|open| open.valve.is_some() && open.session.response_done())
    }

    /// The next piece of the body, as the backend sent it.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some(open) = &mut self.open else { return Ok(None) };
        let read = timeout(self.link.upstream.timeout.0, open.session.read_response_body()).await;
        let piece = read.or(Err(Failure::TimedOut))?.map_err(|error| self.link.broken(&error))?;
        match &piece {
            Some(piece) => _ = self.hasher.update(piece),
            None => {
                if let Some(open) = self.open.take().filter(|_| self.is_reusable) {
                    self.link.destination.release(open).await;
                }
            }
        }
        Ok(piece)
    }

    /// What the audit log keeps of the answer, as far as it has been read.
    pub fn outcome(&self) -> Outcome {
        Outcome {
            status: Some(self.head.status.as_u16()),
            result_hash: Some(self.hasher.finalize()),
            result_bytes: self.hasher.count(),
            ..Outcome::default()
        }
    }
}

fn empty_head(status: StatusCode) -> Parts {
    let (mut head, ()) = Response::new(()).into_parts();
    head.status = status;
    head
}
