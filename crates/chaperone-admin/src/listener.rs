//! Connections, bounded in number and in time.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};

const MAX_CONNECTIONS: usize = 512;
const MAX_HEAD_BYTES: usize = 32 << 10;
/// Also how long a connection may idle between requests.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// Bounds a client that asks and never reads the answer.
const LIFETIME: Duration = Duration::from_secs(300);
const LAST_ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// For the request of a connection that was accepted just before the end.
const LAST_REQUEST: Duration = Duration::from_millis(100);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The same as [`serve`] in a task of its own, and it can be closed gently.
pub struct Listener {
    task: JoinHandle<()>,
    closing: watch::Sender<()>,
}

impl Listener {
    pub fn start(listener: TcpListener, router: Router) -> Self {
        let (closing, told) = watch::channel(());
        Self { task: tokio::spawn(serve_until(listener, router, told)), closing }
    }

    /// Each open connection closes after its answer.
    pub fn stop_accepting(&self) {
        self.closing.send_replace(());
    }

    pub async fn drained(&mut self) {
        _ = (&mut self.task).await;
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Serves until the future is dropped, which closes its connections too.
pub async fn serve(listener: TcpListener, router: Router) {
    let (_never, told) = watch::channel(());
    serve_until(listener, router, told).await;
}

async fn serve_until(listener: TcpListener, router: Router, mut closing: watch::Receiver<()>) {
    let (mut tasks, mut open) = (JoinSet::new(), VecDeque::new());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = closing.changed() => break,
        };
        match accepted {
            Ok((stream, _)) => {
                open.push_back(tasks.spawn(converse(stream, router.clone(), closing.clone())));
            }
            Err(error) => {
                tracing::warn!(%error, "the admin listener cannot accept a connection");
                sleep(ACCEPT_PAUSE).await;
            }
        }
        while tasks.try_join_next().is_some() {}
        open.retain(|task| !task.is_finished());
        // The oldest makes room, so that idle connections cannot keep an operator out.
        if open.len() > MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
    }
    drop(listener);
    while tasks.join_next().await.is_some() {}
}

async fn converse(stream: TcpStream, router: Router, mut closing: watch::Receiver<()>) {
    _ = stream.set_nodelay(true);
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            // A change that has begun is finished and recorded, even if its client has left.
            .half_close(true)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
            .with_upgrades()
    );
    tokio::select! {
        _ = connection.as_mut() => return,
        () = sleep(LIFETIME) => {}
        () = async { _ = closing.changed().await; sleep(LAST_REQUEST).await } => {}
    }
    connection.as_mut().graceful_shutdown();
    _ = timeout(LAST_ANSWER_TIMEOUT, connection).await;
}
