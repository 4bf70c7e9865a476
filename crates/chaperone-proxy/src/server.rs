//! The listener and its threads. Each thread has a runtime of its own, so none steals work.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::Guard;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::{Builder, Handle};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::{Tenants, Wiring, backend, connection};

const BACKLOG: u32 = 4096;
/// Lets a request that is already on the wire be read, and so be counted as in flight.
const SETTLE: Duration = Duration::from_millis(100);
const OVERLOADED: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\n\
    Content-Length: 0\r\nConnection: close\r\n\r\n";

pub struct Proxy {
    shared: Arc<Shared>,
    address: SocketAddr,
    accepting: JoinHandle<()>,
    /// The threads end when this is dropped.
    _running: watch::Sender<()>,
}

pub(crate) struct Shared {
    pub tenants: Arc<Tenants>,
    pub draining: AtomicBool,
    pub in_flight: Arc<Gauge>,
    connections: Arc<Gauge>,
}

impl Shared {
    /// The main config's, which alone says how the listener behaves.
    pub fn wiring(&self) -> Guard<Arc<Wiring>> {
        self.tenants.main.wiring.load()
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen for agents on {0}: {1}; change `listen`, or stop what has that port")]
    Listen(SocketAddr, io::Error),
    #[error("cannot start a thread to serve calls: {0}")]
    Thread(io::Error),
}

impl Proxy {
    pub fn start(tenants: Arc<Tenants>) -> Result<Self, StartError> {
        let wiring = tenants.main.wiring.load_full();
        let settings = &wiring.config.settings;
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let count = settings.threads.as_ref().map_or_else(cores, |threads| threads.value);
        let (running, stopped) = watch::channel(());
        let first = thread(0, stopped.clone())?;
        let others = (1..count).map(|index| thread(index, stopped.clone()));
        let threads = [Ok(first.clone())].into_iter().chain(others).collect::<Result<_, _>>()?;

        let _on_first = first.enter();
        let (listener, address) =
            listen(settings.listen).map_err(|e| StartError::Listen(settings.listen, e))?;
        backend::prepare();
        let shared = Arc::new(Shared {
            tenants,
            draining: AtomicBool::new(false),
            in_flight: Arc::default(),
            connections: Arc::default(),
        });
        let accepting = first.spawn(accept(listener, shared.clone(), threads));
        Ok(Self { shared, address, accepting, _running: running })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops accepting, and waits until no call is in flight or the drain's time is up.
    pub async fn drain(&self) {
        self.accepting.abort();
        self.shared.draining.store(true, Relaxed);
        let patience = self.shared.wiring().config.settings.limits.drain_timeout;
        let tenants = self.shared.tenants.all();
        let drained = tokio::time::timeout(patience.0, async {
            tokio::time::sleep(SETTLE).await;
            while self.shared.in_flight.get() > 0 {
                tenants.iter().for_each(|tenant| tenant.mcp.end_standing_streams());
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        });
        if drained.await.is_err() {
            tracing::warn!(
                calls = self.shared.in_flight.get(),
                "cut off after limits.drain_timeout"
            );
        }
        futures::future::join_all(tenants.iter().map(|tenant| tenant.mcp.stop_servers())).await;
    }
}

fn thread(index: usize, mut stopped: watch::Receiver<()>) -> Result<Handle, StartError> {
    let runtime = Builder::new_current_thread().enable_all().build().map_err(StartError::Thread)?;
    let handle = runtime.handle().clone();
    let serve = move || {
        runtime.spawn(backend::close_idle_connections());
        _ = runtime.block_on(stopped.changed());
        runtime.shutdown_background();
    };
    std::thread::Builder::new()
        .name(format!("calls-{index}"))
        .spawn(serve)
        .map_err(StartError::Thread)?;
    Ok(handle)
}

fn listen(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    let bound = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, bound))
}

async fn accept(listener: TcpListener, shared: Arc<Shared>, threads: Vec<Handle>) {
    for thread in threads.iter().cycle() {
        let (socket, peer) =
            match listener.accept().await.and_then(|(tcp, peer)| Ok((tcp.into_std()?, peer))) {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Most likely there is no file descriptor left, and trying again at once would spin.
                    tracing::warn!(%error, "a connection could not be accepted");
                    tokio::time::sleep(Duration::from_millis(50)).await;
                    continue;
                }
            };
        let wiring = shared.wiring();
        if shared.connections.get() < wiring.config.settings.limits.connections {
            let counted = shared.connections.enter();
            thread.spawn(connection::serve(shared.clone(), socket, peer.ip(), counted));
        } else if wiring.tls.is_none() {
            _ = io::Write::write(&mut &socket, OVERLOADED);
        }
    }
}

/// How many of something there are at this moment.
#[derive(Default)]
pub(crate) struct Gauge(AtomicUsize);

pub(crate) struct Counted(Arc<Gauge>);

impl Gauge {
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn enter(self: &Arc<Self>) -> Counted {
        self.0.fetch_add(1, Relaxed);
        Counted(self.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}
