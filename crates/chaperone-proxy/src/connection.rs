//! One connection of an agent: TLS, then requests over HTTP/1.1 or HTTP/2.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use chaperone_call::Refusal;
use pingora_core::ErrorType;
use pingora_core::protocols::Stream;
use pingora_core::protocols::http::ServerSession;
use pingora_core::protocols::http::v2::server::{self as http2, H2Accept};
use pingora_timeout::timeout;
use tokio::net::TcpStream;

use crate::exchange::{Exchange, MAX_HEAD_BYTES};
use crate::server::{Counted, Gauge, Shared};
use crate::socket::{self, Valve};
use crate::{dispatch, tls};

/// How often a connection that waits looks at its limits.
const TICK: Duration = Duration::from_millis(500);
/// A read can bring this much of the body along with a head.
const READ_AHEAD: usize = 64 << 10;
/// All the time that a connection past the limit gets.
const SURPLUS_LIFETIME: Duration = Duration::from_secs(2);

pub(crate) struct Connection {
    pub shared: Arc<Shared>,
    pub peer: IpAddr,
    pub certificate_names: Vec<String>,
    pub valve: Arc<Valve>,
    /// Past `limits.connections`. It is kept only to answer a probe, or to refuse one call.
    pub is_surplus: bool,
}

pub(crate) async fn serve_surplus(
    shared: Arc<Shared>,
    accepted: (std::net::TcpStream, IpAddr),
    counted: Counted,
) {
    _ = timeout(SURPLUS_LIFETIME, serve(shared, accepted, counted, true)).await;
}

pub(crate) async fn serve(
    shared: Arc<Shared>,
    (socket, peer): (std::net::TcpStream, IpAddr),
    counted: Counted,
    is_surplus: bool,
) {
    let limits = shared.wiring().config.settings.limits;
    let opening = async {
        let tcp = TcpStream::from_std(socket)?;
        tcp.set_nodelay(true)?;
        let mut start = [0; 3];
        let mut waited = Duration::ZERO;
        while timeout(TICK, tcp.peek(&mut start)).await.ok().transpose()?.is_none() {
            waited += TICK;
            if shared.has_idled_enough(waited) {
                return Err(std::io::ErrorKind::TimedOut.into());
            }
        }
        let acceptor = shared.wiring().tls.clone();
        let Some(acceptor) = acceptor else {
            return Ok((socket::wrap(tcp, counted), &start == b"PRI", Vec::new()));
        };
        let tls = timeout(limits.request_timeout.0, acceptor.accept(tcp))
            .await
            .map_err(std::io::Error::other)??;
        let (_, session) = tls.get_ref();
        let is_http2 = session.alpn_protocol() == Some(b"h2");
        let names = session.peer_certificates().and_then(<[_]>::first).map(tls::names);
        Ok::<_, std::io::Error>((socket::wrap(tls, counted), is_http2, names.unwrap_or_default()))
    };
    let ((stream, valve), is_http2, certificate_names) = match Box::pin(opening).await {
        Ok(opened) => opened,
        Err(error) => return tracing::debug!(%peer, %error, "a connection could not be opened"),
    };
    let peer = peer.to_canonical();
    let connection = Arc::new(Connection { shared, peer, certificate_names, valve, is_surplus });
    if is_http2 {
        Box::pin(connection.serve_http2(stream)).await;
    } else {
        connection.serve_http1(stream).await;
    }
}

impl Connection {
    /// Whether the agent is to be told that this connection takes no further request.
    pub fn is_closing(&self) -> bool {
        self.is_surplus || self.shared.draining.load(Relaxed)
    }

    async fn serve_http1(self: Arc<Self>, stream: Stream) {
        let mut next = Some((stream, None));
        while let Some((stream, pipelined)) = next {
            let mut session = ServerSession::new_http1(stream);
            session.set_read_timeout(None);
            session.set_pipelining_enabled(true);
            if let Some(prefix) = pipelined {
                session.set_pipelined_prefix(prefix);
            }
            self.valve.limit_reading(Some(MAX_HEAD_BYTES + READ_AHEAD));
            let head = self.read_head(&mut session).await;
            self.valve.limit_reading(None);
            let _in_flight = self.shared.in_flight.enter();
            next = match head {
                Ok(true) => self.serve_request(session).await,
                Ok(false) => None,
                Err(refusal) => {
                    Box::pin(Exchange::refuse_unread(&self, session, refusal)).await;
                    None
                }
            };
        }
    }

    /// False when the agent has closed the connection, or has left it idle for too long.
    async fn read_head(&self, session: &mut ServerSession) -> Result<bool, Refusal> {
        let mut read = pin!(session.read_request());
        let (mut waited, mut begun) = (Duration::ZERO, None);
        loop {
            match timeout(TICK, &mut read).await {
                Ok(Ok(is_open)) => return Ok(is_open),
                Ok(Err(_)) if self.valve.has_read_too_much() => return Err(too_large()),
                Ok(Err(error))
                    if matches!(
                        error.etype(),
                        ErrorType::ConnectionClosed | ErrorType::ReadError
                    ) =>
                {
                    return Ok(false);
                }
                Ok(Err(error)) => return Err(malformed(&error)),
                // A drain waits for a request whose head is on its way.
                Err(_) if begun.is_none() && self.valve.has_read() => {
                    (waited, begun) = (TICK, Some(self.shared.in_flight.enter()));
                }
                Err(_) => waited += TICK,
            }
            let limits = self.shared.wiring().config.settings.limits;
            if begun.is_some() && waited >= limits.request_timeout.0 {
                let reason =
                    format!("the request's head did not arrive within {}", limits.request_timeout);
                return Err(Refusal::malformed(reason).with_status(408));
            }
            if begun.is_none() && self.shared.has_idled_enough(waited) {
                return Ok(false);
            }
        }
    }

    async fn serve_http2(self: Arc<Self>, stream: Stream) {
        let limits = self.shared.wiring().config.settings.limits;
        let Ok(Ok(mut streams)) =
            timeout(limits.request_timeout.0, http2::handshake(stream, None)).await
        else {
            return;
        };
        // The connection, not the call, sends what a call has written, so a drain waits for it.
        let _in_flight = self.shared.in_flight.enter();
        let (calls, digest) = (Arc::<Gauge>::default(), Arc::default());
        let (mut idle, mut is_closing) = (Duration::ZERO, false);
        loop {
            match timeout(TICK, http2::HttpSession::from_h2_conn(&mut streams, Arc::clone(&digest)))
                .await
            {
                Ok(Ok(Some(H2Accept::Session(session)))) => {
                    let (connection, counted) = (self.clone(), calls.enter());
                    tokio::spawn(async move {
                        connection.serve_request(ServerSession::new_http2(session)).await;
                        drop(counted);
                    });
                    idle = Duration::ZERO;
                }
                Ok(Ok(Some(H2Accept::Rejected))) => {}
                Ok(_) => return,
                Err(_) if calls.get() > 0 => idle = Duration::ZERO,
                Err(_) if is_closing && idle >= TICK => return,
                Err(_) => idle += TICK,
            }
            if !is_closing && (self.shared.has_idled_enough(idle) || self.is_closing()) {
                streams.graceful_shutdown();
                (idle, is_closing) = (Duration::ZERO, true);
            }
        }
    }

    /// Gives the connection back if it can carry another request.
    async fn serve_request(
        self: &Arc<Self>,
        session: ServerSession,
    ) -> Option<(Stream, Option<bytes::BytesMut>)> {
        let mut exchange = Exchange::new(self.clone(), session);
        if let Err(verdict) = dispatch::serve(&mut exchange).await {
            exchange.refuse(&verdict).await;
        }
        exchange.arrival.end_trace();
        exchange.close().await
    }
}

fn too_large() -> Refusal {
    Refusal::malformed("the request's head is too large, or has too many headers").with_status(431)
}

/// Pingora's own words are not passed on, as they can quote the request with its key.
fn malformed(error: &pingora_core::Error) -> Refusal {
    let context = error.context.as_ref().map_or("", |context| context.as_str());
    let is_about =
        |word: &str| !context.starts_with("buf") && context.to_lowercase().contains(word);
    if is_about("larger than") || error.root_cause().to_string().contains("too many headers") {
        too_large()
    } else if is_about("length") || is_about("transfer-encoding") {
        Refusal::malformed(
            "the request's Content-Length or Transfer-Encoding is invalid or conflicting",
        )
    } else {
        Refusal::malformed("the request line or a header is not valid HTTP")
    }
}
