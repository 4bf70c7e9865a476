//! Local MCP servers, which the proxy starts and speaks to over their standard streams.
//!
//! The wire does not say whom a message is for, so no process is shared between agents: each
//! session has its own, and so have an agent's requests that belong to no session.

mod lanes;
mod opening;
mod process;
mod switchboard;

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use chaperone_policy::{Config, Target, Upstream};
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use tokio::sync::Semaphore;

pub(super) use self::lanes::{Lanes, Reply};
pub(super) use self::process::Replies;

const MAX_PROCESSES: u32 = 128;

/// How to start an upstream's server.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Launch {
    pub upstream: String,
    pub command: Vec<String>,
    pub env: Vec<(String, String)>,
    pub folder: PathBuf,
    pub max_message_bytes: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum StdioError {
    Start(io::ErrorKind),
    /// Or the request was cancelled.
    Exited,
    Handshake,
    /// It keeps ending, and is not restarted for this long.
    BackingOff(Duration),
    Busy,
    UnknownSession,
}

/// Every process of this node.
pub(super) struct Servers {
    lanes: Mutex<HashMap<(String, String), Arc<Lanes>>>,
    slots: Arc<Semaphore>,
}

impl Launch {
    /// `None` for an upstream that is not a command.
    pub fn of(upstream: &Upstream, config: &Config) -> Option<Self> {
        let Target::Command { argv, env, folder } = &upstream.target else { return None };
        Some(Self {
            upstream: upstream.name.clone(),
            command: argv.clone(),
            env: env
                .iter()
                .map(|(name, value)| (name.clone(), value.expose_secret().into()))
                .collect(),
            folder: folder.clone(),
            max_message_bytes: config.settings.limits.response_body.0,
        })
    }
}

impl Default for Servers {
    fn default() -> Self {
        Self { lanes: Mutex::default(), slots: Arc::new(Semaphore::new(MAX_PROCESSES as usize)) }
    }
}

impl Servers {
    /// One agent's lanes to one upstream.
    pub fn lanes(&self, agent: &str, launch: Launch) -> Arc<Lanes> {
        let mut all = self.lanes.lock();
        let key = (launch.upstream.clone(), agent.to_owned());
        if let Some(lanes) = all.get(&key).filter(|lanes| lanes.launch == launch) {
            return lanes.clone();
        }
        let lanes = Arc::new(Lanes::new(launch, self.slots.clone()));
        all.insert(key, lanes.clone());
        lanes
    }

    /// Stops the processes that are idle, and those whose launch is no longer `wanted`.
    pub fn sweep(&self, wanted: impl Fn(&Launch) -> bool) {
        self.lanes.lock().retain(|_, lanes| {
            wanted(&lanes.launch) && (lanes.sweep() || Arc::strong_count(lanes) > 1)
        });
    }

    /// Stops every process, and waits until they are gone.
    pub async fn stop(&self) {
        self.lanes.lock().drain().for_each(|(_, lanes)| lanes.close_all());
        // A process holds its slot until it has been reaped.
        let _ =
            tokio::time::timeout(Duration::from_secs(5), self.slots.acquire_many(MAX_PROCESSES))
                .await;
        self.slots.close();
    }
}
