//! A backend's answer. Every byte of one is read here.

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use chaperone_engine::{Lease, Outcome, Scrubber};
use chaperone_protocol::coding::Coding;
use chaperone_protocol::rest::MediaType;
use http::header::TRANSFER_ENCODING;
use http::response::Parts;
use http::{Response, StatusCode};
use pingora_timeout::timeout;

use super::addresses::Address;
use super::outgoing::end_to_end;
use super::scrubbing::{Scrubbing, UNREADABLE, scrub_headers};
use super::{Affinity, Link, Open};
use crate::failure::Failure;
use crate::room::Seat;

pub(crate) struct Answer {
    link: Arc<Link>,
    address: Arc<Address>,
    pub(super) seat: Option<Arc<Seat>>,
    /// `None` once the body has ended.
    open: Option<Open>,
    is_reusable: bool,
    head: Parts,
    hasher: Box<blake3::Hasher>,
    /// Set while the answer to a request with a credential has more to give.
    scrubbing: Option<Box<Scrubbing>>,
}

impl Answer {
    pub(super) fn new(
        link: Arc<Link>,
        address: Arc<Address>,
        open: Open,
        is_reusable: bool,
    ) -> Self {
        let mut head = empty_head(StatusCode::BAD_GATEWAY);
        if let Some(sent) = open.session.response_header() {
            // `Alt-Svc` would invite the agent to go around the proxy.
            (head.status, head.headers) =
                (sent.status, end_to_end(&sent.headers, |name| name != "alt-svc"));
        }
        let (open, hasher) = (Some(open), Box::default());
        Self { link, address, seat: None, open, is_reusable, head, hasher, scrubbing: None }
    }

    pub(super) fn status(&self) -> StatusCode {
        self.head.status
    }

    /// Leads a further call to the address that gave this answer.
    pub fn affinity(&self) -> Affinity {
        Affinity::Address(self.address.health.address().into())
    }

    /// Takes the credential out of the head now, and out of the body as it is read.
    pub(super) async fn scrub(&mut self, lease: &Lease, is_head: bool) -> Result<(), Failure> {
        lease.answered(self.head.status.as_u16());
        let scrubber = lease.scrubber();
        scrub_headers(&scrubber, &mut self.head.headers);
        if is_head || matches!(self.head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        {
            return Ok(());
        }
        let sent = self.open.as_ref().and_then(|open| open.session.response_header());
        let mut framing = sent.into_iter().flat_map(|sent| sent.headers.get_all(TRANSFER_ENCODING));
        if !framing.all(|name| name.as_bytes().trim_ascii().eq_ignore_ascii_case(b"chunked")) {
            return Err(UNREADABLE);
        }
        self.scrubbing =
            Some(Box::new(match Coding::of(&self.head.headers).or(Err(UNREADABLE))? {
                Coding::Identity => Scrubbing::plain(scrubber),
                coding => Box::pin(self.scrub_compressed(scrubber, coding)).await?,
            }));
        Ok(())
    }

    /// Whether the body can stay compressed is known only at its end, and a stream cannot wait.
    async fn scrub_compressed(
        &mut self,
        scrubber: Scrubber,
        coding: Coding,
    ) -> Result<Scrubbing, Failure> {
        let is_stream = MediaType::of(&self.head.headers).is_some_and(|media| media.is_stream());
        let (limit, mut pieces) = (self.link.limit, Vec::new());
        while !is_stream
            && self.hasher.count() <= limit.0 as u64
            && let Some(piece) = self.read().await?
        {
            pieces.push(piece);
        }
        let read = (pieces, self.open.is_none());
        Scrubbing::compressed(scrubber, (coding, limit), &mut self.head.headers, read)
    }

    /// The status, and the headers that are meant for the agent. They can be taken once.
    pub fn take_head(&mut self) -> Parts {
        let status = self.head.status;
        std::mem::replace(&mut self.head, empty_head(status))
    }

    /// Whether `next` would give `None` without waiting.
    pub fn is_done(&mut self) -> bool {
        self.scrubbing.is_none()
            && self
                .open
                .as_mut()
                .is_none_or(|open| open.valve.is_some() && open.session.response_done())
    }

    /// The next piece of the body, with no credential in it.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        loop {
            let piece = match self.scrubbing.as_mut().and_then(|scrubbing| scrubbing.read_ahead()) {
                None => self.read().await?,
                read_ahead => read_ahead,
            };
            let clean = match (piece, &mut self.scrubbing) {
                (Some(piece), Some(scrubbing)) => scrubbing.push(piece)?,
                (piece, scrubbing) => match scrubbing.take() {
                    Some(scrubbing) => scrubbing.finish()?,
                    None => return Ok(piece),
                },
            };
            if !clean.is_empty() {
                return Ok(Some(clean));
            }
        }
    }

    /// The next piece of the body, as the backend sent it.
    async fn read(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some(open) = &mut self.open else { return Ok(None) };
        if let Some(seat) = &self.seat {
            seat.hold_answer(self.hasher.count() as usize).await?;
        }
        let read =
            timeout(self.link.upstream.timeout.0, pin!(open.session.read_response_body())).await;
        let piece = read.or(Err(Failure::TimedOut))?.map_err(|error| self.link.broken(&error))?;
        match &piece {
            Some(piece) => _ = self.hasher.update(piece),
            None => {
                if let Some(open) = self.open.take().filter(|_| self.is_reusable) {
                    self.address.destination.release(open).await;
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
