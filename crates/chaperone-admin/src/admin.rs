//! What the routes share.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use chaperone_call::Timestamp;
use chaperone_engine::{Engine, Operator};
use chaperone_policy::{KeyHash, key_hash};
use chaperone_sinks::Sinks;
use parking_lot::Mutex;
use serde::Serialize;
use subtle::ConstantTimeEq;
use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::feed::Feed;
use crate::series::Series;
use crate::sign_ins::SignIns;

const WAITING_RELOADS: usize = 16;
const MAX_WEBSOCKETS: usize = 16_384;
const SAMPLE_EVERY: Duration = Duration::from_millis(500);

pub struct Admin {
    pub(crate) engine: Arc<Engine>,
    pub sinks: Arc<Sinks>,
    pub(crate) started: Instant,
    /// Tells this run of the node from any other.
    pub(crate) run: String,
    pub(crate) reloads: mpsc::Sender<ReloadRequest>,
    pub(crate) last_reload: Mutex<Option<Reload>>,
    pub(crate) sign_ins: SignIns,
    pub(crate) series: Mutex<Series>,
    pub(crate) feed: Arc<Feed>,
    /// One for each WebSocket.
    pub(crate) seats: Arc<Semaphore>,
    /// One search at a time, so that operators never take more than a core from the calls.
    pub(crate) search_turn: Arc<tokio::sync::Mutex<()>>,
    /// A hash, so that comparing it gives away nothing of the token, not even its length.
    token: Mutex<KeyHash>,
}

/// Asks whoever owns the files to read them again.
pub struct ReloadRequest {
    pub by: Operator,
    pub answer: oneshot::Sender<Reload>,
}

/// What came of reading the files again.
#[derive(Clone, Debug, Serialize)]
pub struct Reload {
    pub reloaded: bool,
    pub at: Timestamp,
    /// Of the policy in force afterwards.
    pub policy_version: String,
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
    /// Keys of `proxy.yaml` whose new values wait for the next start.
    pub restart_needed: Vec<&'static str>,
}

impl Admin {
    /// Also gives the requests that `POST /admin/reload` makes, for the caller to answer.
    pub fn new(engine: Arc<Engine>, token: &str) -> (Arc<Self>, mpsc::Receiver<ReloadRequest>) {
        let (reloads, requests) = mpsc::channel(WAITING_RELOADS);
        let admin = Arc::new(Self {
            sinks: Sinks::new(engine.clone()),
            engine,
            started: Instant::now(),
            run: hex::encode(rand::random::<[u8; 8]>()),
            reloads,
            last_reload: Mutex::new(None),
            sign_ins: SignIns::default(),
            series: Mutex::default(),
            feed: Arc::default(),
            seats: Arc::new(Semaphore::new(MAX_WEBSOCKETS)),
            search_turn: Arc::default(),
            token: Mutex::new(key_hash(token)),
        });
        tokio::spawn(keep_sampling(Arc::downgrade(&admin)));
        (admin, requests)
    }

    pub(crate) fn open_websockets(&self) -> usize {
        MAX_WEBSOCKETS - self.seats.available_permits()
    }

    pub fn replace_token(&self, token: &str) {
        *self.token.lock() = key_hash(token);
    }

    /// `None` if nothing is there to read the files.
    pub(crate) async fn reload(&self, by: Operator) -> Option<Reload> {
        let (answer, answered) = oneshot::channel();
        self.reloads.send(ReloadRequest { by, answer }).await.ok()?;
        answered.await.ok()
    }

    pub fn note_reload(&self, reload: Reload) {
        *self.last_reload.lock() = Some(reload);
    }

    pub(crate) fn is_admin_token(&self, token: &KeyHash) -> bool {
        token.ct_eq(self.token.lock().as_slice()).into()
    }
}

async fn keep_sampling(admin: Weak<Admin>) {
    loop {
        tokio::time::sleep(SAMPLE_EVERY).await;
        let Some(admin) = admin.upgrade() else { return };
        admin.series.lock().sample(&admin.engine);
    }
}
