//! The Redis side, and the thread that drives its connections and its polls.

use std::sync::Arc;
use std::time::Duration;

use chaperone_call::{Clock, Timestamp};
use tokio::sync::{mpsc, oneshot, watch};

use crate::link::Link;
use crate::node::Node;
use crate::roster::in_redis::Follower;
use crate::sessions::cache::Cache;
use crate::sessions::witness::{self, Witnesses};
use crate::store::Side;
use crate::{RedisAddress, Store, StoreError};

const POLL: Duration = Duration::from_millis(100);

/// What an operator should hear of Redis.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dangers {
    /// When it was last found to have lost data.
    pub lost_at: Option<Timestamp>,
    /// A server's `maxmemory-policy`, if it is one that evicts keys.
    pub evicts: Option<String>,
}

pub(crate) struct Remote {
    shared: Arc<Shared>,
    /// The thread ends when this is used or dropped.
    stop: mpsc::Sender<()>,
}

/// What the thread has too.
pub(crate) struct Shared {
    pub link: Link,
    pub roster: Follower,
    pub sessions: Cache,
    pub witnesses: Witnesses,
    pub dangers: watch::Sender<Dangers>,
}

impl Store {
    /// `None` for the embedded store.
    pub fn dangers(&self) -> Option<watch::Receiver<Dangers>> {
        let Side::Redis(remote) = self.side() else { return None };
        Some(remote.dangers.subscribe())
    }

    /// This node's name in its fleet. `None` for the embedded store, which has no fleet.
    pub fn node(&self) -> Option<&str> {
        let Side::Redis(remote) = self.side() else { return None };
        Some(&remote.roster.node.name)
    }
}

impl Dangers {
    pub(crate) fn note_loss(dangers: &watch::Sender<Self>, at: Option<Timestamp>) {
        if at > dangers.borrow().lost_at {
            dangers.send_modify(|known| known.lost_at = known.lost_at.max(at));
        }
    }
}

impl std::ops::Deref for Remote {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Remote {
    pub async fn connect(address: RedisAddress, clock: Clock) -> Result<Self, StoreError> {
        let (stop, stopped) = mpsc::channel(1);
        let (report, opened) = oneshot::channel();
        let run = move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(drive(address, clock, report, stopped)),
            Err(error) => drop(report.send(Err(StoreError::Thread(error)))),
        };
        std::thread::Builder::new().name("redis".into()).spawn(run).map_err(StoreError::Thread)?;
        Ok(Self { shared: opened.await.map_err(|_| StoreError::Closed)??, stop })
    }

    pub async fn close(&self) {
        if self.stop.send(()).await.is_ok() {
            self.stop.closed().await;
        }
    }
}

async fn drive(
    address: RedisAddress,
    clock: Clock,
    report: oneshot::Sender<Result<Arc<Shared>, StoreError>>,
    mut stopped: mpsc::Receiver<()>,
) {
    let shared = match Shared::open(address, clock).await {
        Ok(shared) => Arc::new(shared),
        Err(error) => return drop(report.send(Err(error))),
    };
    _ = report.send(Ok(Arc::clone(&shared)));
    tokio::select! {
        () = shared.link.routes.keep_locating() => {}
        () = shared.keep_polling() => {}
        () = witness::patrol(&shared) => {}
        _ = stopped.recv() => {}
    }
    shared.link.routes.close();
    shared.roster.mirror.close();
}

impl Shared {
    async fn open(address: RedisAddress, clock: Clock) -> Result<Self, StoreError> {
        let (node, dangers) = (Node::open(address.node_file.clone())?, watch::Sender::default());
        let roster = Follower::new(node, clock.clone(), watch::Sender::clone(&dangers));
        let link = Link::new(address, clock, dangers.clone())?;
        let first = async {
            link.routes.locate(0).await?;
            roster.refresh(&link).await
        };
        match first.await {
            Err(error @ StoreError::Redis(_)) => {
                tracing::error!(%error, "calls are refused until Redis answers");
            }
            outcome => outcome?,
        }
        Ok(Self {
            link,
            roster,
            sessions: Cache::default(),
            witnesses: Witnesses::default(),
            dangers,
        })
    }

    async fn keep_polling(&self) {
        let mut trouble = self.roster.current().err().map(|_| String::new());
        loop {
            tokio::time::sleep(POLL).await;
            let now = self.roster.refresh(&self.link).await.err().map(|error| error.to_string());
            match (&trouble, &now) {
                (Some(_), None) => tracing::info!("Redis is back"),
                // Each new cause is told: a Redis that comes back may well refuse the password.
                (_, Some(error)) if trouble != now => tracing::error!(error, "lost Redis"),
                _ => {}
            }
            trouble = now;
        }
    }
}
