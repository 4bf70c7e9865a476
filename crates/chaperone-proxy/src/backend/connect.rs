//! Connections to a backend, over TLS or not, in HTTP/1.1 or HTTP/2.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use chaperone_policy::{HttpVersion, Problem, Upstream};
use pingora_core::ErrorType;
use pingora_core::connectors::ConnectorOptions;
use pingora_core::connectors::http::Connector;
use pingora_core::protocols::ALPN;
use pingora_core::protocols::http::client::HttpSession;
use pingora_core::protocols::http::v1::client::HttpSession as Http1Session;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_timeout::timeout;
use url::Url;

use super::pool;
use crate::failure::Failure;
use crate::socket::{self, Valve};
use crate::tls;

/// Under the five seconds after which Node and Uvicorn close an idle connection.
const PLAIN_IDLE: Duration = Duration::from_secs(4);
/// A handshake costs more, and the load balancers that end TLS wait at least a minute.
const TLS_IDLE: Duration = Duration::from_secs(50);
const HTTP2_STREAMS: usize = 100;

static CONNECTOR: LazyLock<Connector> =
    LazyLock::new(|| Connector::new(Some(ConnectorOptions::new(256))));

/// Reads the system's root certificates now, and not in the middle of the first call.
pub(crate) fn prepare() {
    LazyLock::force(&CONNECTOR);
}

pub(super) struct Destination {
    name: String,
    host: String,
    port: u16,
    /// All that a connection needs but its address.
    peer: HttpPeer,
    patience: Duration,
    /// The same for equal settings, so that a reload keeps the pooled connections.
    key: u64,
}

pub(super) struct Open {
    pub session: HttpSession,
    pub is_reused: bool,
    /// For HTTP/1.1.
    pub valve: Option<Arc<Valve>>,
    /// For HTTP/2, whose connections Pingora pools and shares.
    peer: Option<Box<HttpPeer>>,
}

impl Destination {
    pub fn new(upstream: &Upstream, url: &Url) -> Result<Self, Problem> {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let (is_tls, files) = (url.scheme() == "https", &upstream.tls);
        // Pingora verifies nothing when the name is empty.
        let server_name =
            files.server_name.clone().filter(|name| !name.is_empty()).unwrap_or(host.clone());
        let mut peer = HttpPeer::new(SocketAddr::from(([0; 4], 0)), is_tls, server_name);
        peer.options.alpn = match (upstream.http, is_tls) {
            (HttpVersion::Two, _) => ALPN::H2,
            (HttpVersion::Auto, true) => ALPN::H2H1,
            _ => ALPN::H1,
        };
        peer.options.max_h2_streams = HTTP2_STREAMS;
        peer.options.ca = files.ca_file.as_ref().map(tls::authorities).transpose()?;
        if let (Some(cert), Some(key)) = (&files.cert, &files.key) {
            peer.client_cert_key = Some(tls::client_identity(cert, key)?);
        }
        let mut hasher = DefaultHasher::new();
        let authorities = files.ca_file.as_ref().map(|file| &file.text);
        (&peer, url.origin(), authorities, &peer.options.alpn).hash(&mut hasher);
        // A peer's own authorities are not in Pingora's pool key.
        peer.group_key = hasher.finish();
        let (name, port) = (upstream.name.clone(), url.port_or_known_default().unwrap_or(80));
        Ok(Self {
            name,
            host,
            port,
            key: peer.group_key,
            peer,
            patience: upstream.connect_timeout.0,
        })
    }

    pub async fn open(&self) -> Result<Open, Failure> {
        match pool::take(self.key) {
            Some((stream, valve)) => {
                let session = HttpSession::H1(Http1Session::new(stream));
                Ok(Open { session, is_reused: true, valve: Some(valve), peer: None })
            }
            None => Box::pin(self.connect()).await,
        }
    }

    pub async fn connect(&self) -> Result<Open, Failure> {
        let resolved =
            timeout(self.patience, tokio::net::lookup_host((self.host.as_str(), self.port))).await;
        let mut failure = Failure::Unreachable("its name does not resolve");
        for address in resolved.or(Err(Failure::ConnectTimedOut))?.into_iter().flatten().take(4) {
            match timeout(self.patience, self.connect_to(address)).await {
                Ok(Ok(open)) => return Ok(open),
                Ok(Err(error)) => {
                    tracing::warn!(upstream = self.name, %address, error = %error.root_cause(), "cannot connect");
                    failure = Failure::Unreachable(match error.root_etype() {
                        ErrorType::ConnectRefused => "the connection was refused",
                        ErrorType::TLSHandshakeFailure | ErrorType::InvalidCert => {
                            "the TLS handshake failed"
                        }
                        _ => "no connection could be made",
                    });
                }
                Err(_) => failure = Failure::ConnectTimedOut,
            }
        }
        Err(failure)
    }

    async fn connect_to(&self, address: SocketAddr) -> pingora_core::Result<Open> {
        let mut peer = Box::new(self.peer.clone());
        peer._address = address.into();
        let (session, is_reused) = CONNECTOR.get_http_session(&*peer).await?;
        Ok(match session {
            HttpSession::H1(session) => {
                let (stream, valve) = socket::wrap(session.into_inner(), ());
                let session = HttpSession::H1(Http1Session::new(stream));
                Open { session, is_reused, valve: Some(valve), peer: None }
            }
            session => Open { session, is_reused, valve: None, peer: Some(peer) },
        })
    }

    /// For a connection whose answer has been read to its end.
    pub async fn release(&self, open: Open) {
        let idle = if self.peer.is_tls() { TLS_IDLE } else { PLAIN_IDLE };
        match open {
            Open { session: HttpSession::H1(mut session), valve: Some(valve), .. } => {
                session.respect_keepalive();
                if session.will_keepalive()
                    && let Some(stream) = session.reuse().await
                {
                    pool::put(self.key, stream, valve, idle);
                }
            }
            Open { session, peer: Some(peer), .. } => {
                Box::pin(CONNECTOR.release_http_session(session, &*peer, Some(idle))).await;
            }
            Open { .. } => {}
        }
    }
}
