//! What the routes share.

use std::sync::Arc;
use std::time::Instant;

use chaperone_call::Timestamp;
use chaperone_engine::{Engine, Operator};
use chaperone_policy::{KeyHash, key_hash};
use parking_lot::Mutex;
use serde::Serialize;
use subtle::ConstantTimeEq;
use tokio::sync::{mpsc, oneshot};

const WAITING_RELOADS: usize = 16;

pub struct Admin {
    pub(crate) engine: Arc<Engine>,
    pub(crate) started: Instant,
    pub(crate) reloads: mpsc::Sender<ReloadRequest>,
    pub(crate) last_reload: Mutex<Option<Reload>>,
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
        let admin = Self {
            engine,
            started: Instant::now(),
            reloads,
            last_reload: Mutex::new(None),
            token: Mutex::new(key_hash(token)),
        };
        (Arc::new(admin), requests)
    }

    pub fn replace_token(&self, token: &str) {
        *self.token.lock() = key_hash(token);
    }

    pub fn note_reload(&self, reload: Reload) {
        *self.last_reload.lock() = Some(reload);
    }

    pub(crate) fn accepts(&self, token: &str) -> bool {
        let presented = key_hash(token);
        !token.is_empty() && bool::from(presented.ct_eq(self.token.lock().as_slice()))
    }
}
