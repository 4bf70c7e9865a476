//! The listener and its threads. Each thread has a runtime of its own, so none steals work.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arc_swap::Guard;
use chaperone_policy::Limits;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Notify, watch};

use crate::room::Room;
use crate::{Tenants, Wiring, backend, connection};

const BACKLOG: u32 = 4096;
/// How many connections past the limit are read, so that they get their answer and not a reset.
const MAX_SURPLUS: usize = 256;
const LOOK_EVERY: Duration = Duration::from_millis(10);
const OVERLOADED: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\n\
    Content-Length: 0\r\nConnection: close\r\n\r\n";

pub struct Proxy {
    shared: Arc<Shared>,
    /// The threads end when this is dropped.
    _running: watch::Sender<()>,
}

pub(crate) struct Shared {
    pub tenants: Arc<Tenants>,
    /// This node wants no more calls.
    pub stopping: AtomicBool,
    /// Each answer closes its connection.
    pub draining: AtomicBool,
    /// When a drain closes the connections that have brought no further request.
    last_call: OnceLock<Instant>,
    stop_accepting: Notify,
    pub room: Arc<Room>,
    pub in_flight: Arc<Gauge>,
    connections: Arc<Gauge>,
    surplus: Arc<Gauge>,
}

impl Shared {
    /// The main config's, which alone says how the listener behaves.
    pub fn wiring(&self) -> Guard<Arc<Wiring>> {
        self.tenants.main.wiring.load()
    }

    /// At the limit, idle connections go sooner, so that nobody can keep others out with them.
    pub fn has_idled_enough(&self, idle: Duration) -> bool {
        let limits = self.wiring().config.settings.limits;
        idle >= limits.idle_timeout.0
            || (idle >= limits.request_timeout.0 && self.connections.get() >= limits.connections)
            || self.is_past_last_call()
    }

    fn is_past_last_call(&self) -> bool {
        self.last_call.get().is_some_and(|last_call| Instant::now() >= *last_call)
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
    pub fn listen(address: SocketAddr) -> Result<std::net::TcpListener, StartError> {
        listen(address).map_err(|error| StartError::Listen(address, error))
    }

    pub fn start(
        tenants: Arc<Tenants>,
        listener: std::net::TcpListener,
    ) -> Result<Self, StartError> {
        let wiring = tenants.main.wiring.load_full();
        let settings = &wiring.config.settings;
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let count = settings.threads.as_ref().map_or_else(cores, |threads| threads.value);
        let (running, stopped) = watch::channel(());
        let first = thread(0, stopped.clone())?;
        let others = (1..count).map(|index| thread(index, stopped.clone()));
        let threads = [Ok(first.clone())].into_iter().chain(others).collect::<Result<_, _>>()?;

        let _on_first = first.enter();
        let listener =
            TcpListener::from_std(listener).map_err(|e| StartError::Listen(settings.listen, e))?;
        backend::prepare();
        let shared = Arc::new(Shared {
            tenants,
            stopping: AtomicBool::new(false),
            draining: AtomicBool::new(false),
            last_call: OnceLock::new(),
            stop_accepting: Notify::new(),
            room: Arc::default(),
            in_flight: Arc::default(),
            connections: Arc::default(),
            surplus: Arc::default(),
        });
        first.spawn(accept(listener, shared.clone(), threads, shared.in_flight.enter()));
        Ok(Self { shared, _running: running })
    }

    /// Those in force.
    pub fn limits(&self) -> Limits {
        self.shared.wiring().config.settings.limits
    }

    /// It goes on serving, but is no longer ready, and asks agents to connect anew.
    pub fn announce_stop(&self) {
        self.shared.stopping.store(true, Relaxed);
        self.shared.draining.store(true, Relaxed);
    }

    /// Stops accepting, and waits until no call is in flight or `patience` is used up. An idle
    /// connection gets `grace` to bring one more, as its agent may be sending that just now.
    pub async fn drain(&self, grace: Duration, patience: Duration) {
        let Shared { in_flight, connections, .. } = &*self.shared;
        self.shared.stop_accepting.notify_one();
        self.shared.draining.store(true, Relaxed);
        self.shared.last_call.get_or_init(|| Instant::now() + grace);
        let tenants = self.shared.tenants.all();
        let drained = tokio::time::timeout(patience, async {
            while in_flight.get() > 0 || (connections.get() > 0 && !self.shared.is_past_last_call())
            {
                tenants.iter().for_each(|tenant| tenant.mcp.end_standing_streams());
                tokio::time::sleep(LOOK_EVERY).await;
            }
        });
        if drained.await.is_err() && in_flight.get() > 0 {
            tracing::warn!(calls = in_flight.get(), "cut off, as their time to finish is up");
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

fn listen(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?.into_std()
}

/// It counts as in flight itself, so that a drain cannot end before its last connection has begun.
async fn accept(listener: TcpListener, shared: Arc<Shared>, threads: Vec<Handle>, _own: Counted) {
    let mut threads = threads.iter().cycle();
    loop {
        let accepted = tokio::select! {
            biased;
            () = shared.stop_accepting.notified() => break,
            accepted = listener.accept() => accepted,
        };
        match accepted.and_then(|(tcp, peer)| Ok((tcp.into_std()?, peer))) {
            Ok(accepted) => hand_to(threads.next(), &shared, accepted),
            Err(error) => {
                // Most likely there is no file descriptor left, and trying again at once would spin.
                tracing::warn!(%error, "a connection could not be accepted");
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
    // Closing the listener would reset the connections that wait in its queue.
    let Ok(listener) = listener.into_std() else { return };
    for accepted in std::iter::from_fn(|| listener.accept().ok()).take(BACKLOG as usize) {
        if accepted.0.set_nonblocking(true).is_ok() {
            hand_to(threads.next(), &shared, accepted);
        }
    }
}

fn hand_to(
    thread: Option<&Handle>,
    shared: &Arc<Shared>,
    (socket, peer): (std::net::TcpStream, SocketAddr),
) {
    let (Some(thread), wiring) = (thread, shared.wiring()) else { return };
    if shared.connections.get() < wiring.config.settings.limits.connections {
        let counted = shared.connections.enter();
        thread.spawn(connection::serve(shared.clone(), (socket, peer.ip()), counted, false));
    } else if shared.surplus.get() < MAX_SURPLUS {
        let counted = shared.surplus.enter();
        thread.spawn(connection::serve_surplus(shared.clone(), (socket, peer.ip()), counted));
    } else if wiring.tls.is_none() {
        _ = io::Write::write(&mut &socket, OVERLOADED);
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
