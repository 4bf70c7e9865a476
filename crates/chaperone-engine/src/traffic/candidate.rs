//! The candidate policy: a replay that is fed each call as soon as it has been decided.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_policy::Config;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::Receiver;
use tokio::task::spawn_blocking;
use tracing::instrument::WithSubscriber;
use tracing::subscriber::NoSubscriber;

use crate::traffic::{Queue, Queued};
use crate::{Comparison, Engine, Replay};

/// Under `data_dir`. It holds the candidate's sessions and counters while the process runs.
const FOLDER: &str = "candidate";
/// For a candidate that has been withdrawn, whose sessions must go too.
const LOOK_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CandidateStatus {
    pub policy_version: String,
    /// `None` while the candidate cannot be loaded.
    pub candidate_version: Option<String>,
    pub errors: Vec<String>,
    /// The first call since either policy changed.
    pub since: Option<Timestamp>,
    /// Copies that found the queue full, since this process started.
    pub lost: u64,
    #[serde(flatten)]
    pub comparison: Comparison,
}

/// For the pair of policies that the last call met.
#[derive(Default)]
pub(crate) struct Differences(Mutex<CandidateStatus>);

impl CandidateStatus {
    fn new(config: &Config) -> Self {
        let broken = config.candidate.iter().filter_map(|loaded| loaded.as_ref().err());
        Self {
            policy_version: config.version.clone(),
            candidate_version: config.working_candidate().map(|own| own.version.clone()),
            errors: broken.flat_map(|problems| &problems.0).map(ToString::to_string).collect(),
            ..Self::default()
        }
    }

    fn is_about(&self, config: &Config) -> bool {
        let candidate = config.working_candidate().map(|own| &own.version);
        self.policy_version == config.version
            && candidate.is_some()
            && self.candidate_version.as_ref() == candidate
    }
}

impl Engine {
    pub(crate) fn start_candidate(self: &Arc<Self>) -> Queue {
        let (queue, waiting) = Queue::new();
        let comparing =
            compare(Arc::downgrade(self), self.config().settings.data_dir.join(FOLDER), waiting);
        // What the candidate's controls would log is not what has happened.
        let task = self.background.spawn(comparing.with_subscriber(NoSubscriber::new()));
        *self.copies.comparing.lock() = Some(task);
        queue
    }

    /// For good. Its sessions are deleted, and the folder is free for another process.
    pub(crate) async fn end_candidate(&self) {
        let Some(task) = self.copies.comparing.lock().take() else { return };
        task.abort();
        _ = task.await;
    }

    /// Its sessions and counts begin anew, and the old ones leave the disk within `LOOK_EVERY`.
    pub(crate) async fn restart_candidate(&self) {
        *self.compared.0.lock() = CandidateStatus::default();
        if self.copies.candidate.get().is_none() {
            _ = tokio::fs::remove_dir_all(self.config().settings.data_dir.join(FOLDER)).await;
        }
    }

    /// `None` if the config names no candidate.
    pub fn candidate_status(&self) -> Option<CandidateStatus> {
        let config = self.config();
        config.candidate.as_ref()?;
        let found = Some(self.compared.0.lock().clone()).filter(|found| found.is_about(&config));
        let lost = self.copies.candidate.get().map_or(0, Queue::lost);
        Some(CandidateStatus { lost, ..found.unwrap_or_else(|| CandidateStatus::new(&config)) })
    }
}

async fn compare(engine: Weak<Engine>, folder: PathBuf, mut waiting: Receiver<Queued>) {
    // A process that was killed has left its sessions there.
    _ = tokio::fs::remove_dir_all(&folder).await;
    let mut replay: Option<Replay> = None;
    loop {
        let queued = tokio::time::timeout(LOOK_EVERY, waiting.recv()).await.ok().flatten();
        let Some(engine) = engine.upgrade() else { return };
        let config = engine.config();
        let is_current = engine.compared.0.lock().is_about(&config);
        if let Some(old) = replay.take_if(|_| !is_current) {
            *engine.compared.0.lock() = CandidateStatus::default();
            old.close().await;
        }
        let queued = queued.filter(|queued| !engine.is_erased(&queued.entry));
        let Some((queued, candidate)) = queued.zip(config.working_candidate()) else { continue };
        if !is_current {
            let mut status = CandidateStatus::new(&config);
            match open(candidate.clone(), &folder).await {
                Ok(new) => (replay, status.since) = (Some(new), Some(queued.entry.at)),
                Err(error) => status.errors.push(format!("{}: {error}", folder.display())),
            }
            *engine.compared.0.lock() = status;
        }
        if let Some(replay) = &mut replay
            && let Some(call) = replay.take(&queued.entry).await
        {
            engine.compared.0.lock().comparison.add(call);
        }
    }
}

async fn open(config: Arc<Config>, folder: &Path) -> std::io::Result<Replay> {
    tokio::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).await?;
    let folder = folder.to_owned();
    spawn_blocking(move || Replay::open(config, &folder)).await?
}
