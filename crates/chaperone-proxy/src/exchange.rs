//! The agent's side of one request: reading it here, and answering it in `respond`.

mod identify;
mod respond;

use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use chaperone_call::Refusal;
use chaperone_engine::{Arrival, Caller, Engine};
use chaperone_protocol::coding::Coding;
use http::header;
use pingora_core::protocols::http::ServerSession;
use pingora_http::RequestHeader;
use pingora_timeout::timeout;

use crate::connection::Connection;
use crate::failure::Failure;
use crate::mcp::Mcp;
use crate::room::{Seat, overloaded};
use crate::{Tenant, Wiring};
pub(crate) use identify::{KEY_HEADERS, REQUEST_ID};

pub(crate) const MAX_HEAD_BYTES: usize = 128 << 10;
/// A body gets one more second for each this many bytes, so that only a dribble runs out of time.
const BYTES_PER_SECOND: u32 = 32 << 10;
/// A client that has only closed its sending side looks just like one that has left.
const HALF_CLOSED: Duration = Duration::from_millis(500);

pub(crate) struct Exchange {
    session: ServerSession,
    connection: Arc<Connection>,
    tenant: Arc<Tenant>,
    pub engine: Arc<Engine>,
    pub wiring: Arc<Wiring>,
    pub arrival: Arrival,
    /// Taken at sign-in.
    seat: OnceLock<Arc<Seat>>,
    /// Whether the answer was cut off, so that the connection must not end it cleanly.
    is_broken: bool,
}

impl Exchange {
    pub fn new(connection: Arc<Connection>, mut session: ServerSession) -> Self {
        let tenant = connection.shared.tenants.enter(session.req_header_mut());
        let (engine, wiring) = (tenant.engine.clone(), tenant.wiring.load_full());
        session.set_write_timeout(Some(wiring.config.settings.limits.idle_timeout.0));
        let arrival =
            identify::arrival(&connection, &engine, &wiring.config, &session.req_header().headers);
        Self {
            session,
            connection,
            tenant,
            engine,
            wiring,
            arrival,
            seat: OnceLock::new(),
            is_broken: false,
        }
    }

    pub fn head(&self) -> &RequestHeader {
        self.session.req_header()
    }

    pub fn mcp(&self) -> &Arc<Mcp> {
        &self.tenant.mcp
    }

    pub fn is_stopping(&self) -> bool {
        self.connection.shared.stopping.load(Relaxed)
    }

    pub fn seat(&self) -> Option<&Arc<Seat>> {
        self.seat.get()
    }

    fn take_seat(&self, caller: &Caller) -> Result<(), Refusal> {
        let Connection { shared, is_surplus, .. } = &*self.connection;
        if *is_surplus {
            return Err(overloaded("all of limits.connections are in use"));
        }
        let agent = (&caller.config().settings.tenant, &caller.agent.id);
        let seat = shared.room.seat(agent, &shared.wiring().config.settings.limits)?;
        self.seat.get_or_init(|| Arc::new(seat));
        Ok(())
    }

    fn hold(&self, bytes: usize) -> Result<(), Refusal> {
        self.seat().map_or(Ok(()), |seat| seat.hold_request(bytes))
    }

    pub fn head_mut(&mut self) -> &mut RequestHeader {
        self.session.req_header_mut()
    }

    /// The path and the query, as they were sent.
    pub fn target(&self) -> (&str, Option<&str>) {
        (self.head().uri.path(), self.head().uri.query())
    }

    pub fn host(&self) -> &str {
        let head = self.head();
        let header = || head.headers.get(header::HOST)?.to_str().ok();
        head.uri.host().or_else(header).unwrap_or_default()
    }

    /// Refuses a head that could mean two things.
    pub fn check_head(&self) -> Result<(), Refusal> {
        let head = self.head();
        let size = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len());
        if size.sum::<usize>() + head.raw_path().len() > MAX_HEAD_BYTES {
            return Err(
                Refusal::malformed("the request's head is larger than 128 KiB").with_status(431)
            );
        }
        if !head.raw_path_is_utf8()
            || head.raw_path().contains(&b'#')
            || !head.uri.path().starts_with('/')
        {
            return Err(Refusal::malformed(
                "the request's target is not a path in UTF-8 with a query",
            ));
        }
        // Pingora drops the length when there are both, so only the bytes show that it was sent.
        if head.headers.contains_key(header::TRANSFER_ENCODING)
            && memchr::memmem::find(
                &self.session.to_h1_raw().to_ascii_lowercase(),
                b"\ncontent-length:",
            )
            .is_some()
        {
            return Err(Refusal::malformed(
                "the request has both Content-Length and Transfer-Encoding",
            ));
        }
        chaperone_protocol::rest::check_headers(&head.headers)
    }

    /// The whole body, as it was sent.
    pub async fn read_body(&mut self) -> Result<Bytes, Refusal> {
        let limits = self.arrival.config.settings.limits;
        let too_large = || {
            Refusal::too_large(format!(
                "the body is larger than the limit of {}",
                limits.request_body
            ))
        };
        let headers = &self.head().headers;
        let declared = content_length(headers).unwrap_or(0);
        if declared > limits.request_body.0 {
            return Err(too_large());
        }
        self.hold(declared)?;
        let broken = |_| Refusal::malformed("the body is cut short, or its chunks are malformed");
        if headers
            .get(header::EXPECT)
            .is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"))
        {
            self.session.write_continue_response().await.map_err(broken)?;
        }
        let (mut body, started) = (Gathered::default(), Instant::now());
        loop {
            let earned = Duration::from_secs(body.len() as u64) / BYTES_PER_SECOND;
            let left = (limits.request_timeout.0 + earned).saturating_sub(started.elapsed());
            let piece =
                timeout(left.min(limits.request_timeout.0), pin!(self.session.read_request_body()))
                    .await
                    .map_err(|_| {
                        let reason = format!(
                            "the body was sent too slowly, past the {} allowed",
                            limits.request_timeout
                        );
                        Refusal::malformed(reason).with_status(408)
                    })?;
            match piece.map_err(broken)? {
                Some(piece) if body.len() + piece.len() > limits.request_body.0 => {
                    return Err(too_large());
                }
                Some(piece) => {
                    self.hold(body.len() + piece.len())?;
                    body.push(piece);
                }
                None => break,
            }
        }
        let body = body.into_bytes();
        // It is judged decompressed. One that does not decompress is refused when it is read.
        if let Ok(coding) = Coding::of(&self.head().headers)
            && coding != Coding::Identity
            && let Ok(plain) = coding.decode(&body, limits.request_body)
        {
            self.hold(body.len() + plain.len())?;
        }
        Ok(body)
    }

    /// Resolves when the agent has closed its connection or reset its stream.
    pub async fn gone(&mut self) {
        _ = self.session.read_body_or_idle(true).await;
    }

    /// Waits on a backend, but no longer than the agent stays and is not frozen. `wait` comes
    /// pinned, as Pingora's futures are kilobytes that each move would copy.
    pub async fn watch<T>(
        &mut self,
        caller: &Caller,
        wait: Pin<&mut impl Future<Output = Result<T, Failure>>>,
    ) -> Result<T, Failure> {
        let Self { session, engine, .. } = self;
        let left = pin!(async {
            _ = session.read_body_or_idle(true).await;
            if !session.is_http2() {
                Box::pin(tokio::time::sleep(HALF_CLOSED)).await;
            }
        });
        tokio::select! {
            biased;
            // First, or a backend that is always ready would outrun the kill switch.
            refusal = engine.until_frozen(&caller.agent) => Err(Failure::Refused(refusal)),
            result = wait => result,
            () = left => Err(Failure::AgentGone),
        }
    }
}

pub(crate) fn content_length(headers: &http::HeaderMap) -> Option<usize> {
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.trim().parse().ok()
}

/// The pieces of a body. Most bodies are one piece, which is then not copied.
#[derive(Default)]
pub(crate) struct Gathered {
    first: Bytes,
    joined: BytesMut,
}

impl Gathered {
    pub fn len(&self) -> usize {
        self.first.len() + self.joined.len()
    }

    pub fn push(&mut self, piece: Bytes) {
        if self.len() == 0 {
            self.first = piece;
        } else {
            self.joined.extend_from_slice(&std::mem::take(&mut self.first));
            self.joined.extend_from_slice(&piece);
        }
    }

    pub fn into_bytes(self) -> Bytes {
        if self.joined.is_empty() { self.first } else { self.joined.freeze() }
    }
}
