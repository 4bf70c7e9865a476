//! Keeps baselines across restarts. No call waits for any of this.

use std::sync::Arc;
use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_store::{Record, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Baseline, Learned};
use crate::{Engine, Operator, SteeringError};

const TABLE: &str = "baselines";
const VERSION: u64 = 1;
const SAVE_EVERY: Duration = Duration::from_secs(60);
/// For a node that has started while Redis was away.
const RESTORE_EVERY: Duration = Duration::from_secs(1);
/// After an agent's last call.
const KEPT: Duration = Duration::from_secs(90 * 86_400);
const MAX_RESTORED: usize = 100_000;
/// For a write that must not be lost to another node's.
const ATTEMPTS: usize = 4;

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u64,
    learned: T,
}

#[derive(Debug, thiserror::Error)]
enum Unreadable {
    #[error("it is of version {0}, and this build reads version {VERSION}; upgrade Chaperone")]
    Newer(u64),
    #[error("it is damaged")]
    Damaged,
}

impl Engine {
    /// Reads the stored baselines, and from then on stores what changes, once a minute.
    pub async fn keep_baselines(self: &Arc<Self>) -> Result<(), StoreError> {
        let mut is_restored = match self.restore_baselines().await {
            Err(StoreError::Redis(_)) => false,
            outcome => outcome.map(|()| true)?,
        };
        let engine = Arc::downgrade(self);
        self.background.spawn(async move {
            while !is_restored {
                tokio::time::sleep(RESTORE_EVERY).await;
                let Some(engine) = engine.upgrade() else { return };
                is_restored = engine.restore_baselines().await.is_ok();
            }
            loop {
                tokio::time::sleep(SAVE_EVERY).await;
                let Some(engine) = engine.upgrade() else { return };
                engine.save_baselines().await;
            }
        });
        Ok(())
    }

    async fn restore_baselines(&self) -> Result<(), StoreError> {
        for record in self.store.records(TABLE, MAX_RESTORED).await? {
            match read(&record) {
                Ok(learned) => self.adopt(&record.key, learned),
                Err(error) => {
                    tracing::error!(agent = record.key, %error, "a stored baseline is not used");
                }
            }
        }
        Ok(())
    }

    /// For an agent whose work has changed: it warms up anew. Other nodes follow when they save.
    pub async fn reset_baseline(&self, by: &Operator, agent: &str) -> Result<(), SteeringError> {
        self.named_agent(agent).await?;
        for _ in 0..ATTEMPTS {
            let record = self.store.record(TABLE, agent).await?;
            let stored = record.as_ref().and_then(|record| read(record).ok());
            let own = self.baselines.with(agent, |baseline| baseline.learned.resets);
            let resets = own.max(stored.map_or(0, |stored| stored.resets)).saturating_add(1);
            let minute = self.clock.now().seconds() / 60;
            let fresh = Learned { resets, minute, ..Learned::default() };
            if self.put(agent, &fresh, record).await? {
                self.adopt(agent, fresh);
                self.record_change(by, "baseline.reset", json!({"agent_id": agent})).await;
                return Ok(());
            }
        }
        Err(SteeringError::Conflict("other nodes keep writing this baseline; try again".into()))
    }

    pub(crate) async fn save_baselines(&self) {
        for (agent, baseline) in self.baselines.all() {
            let (unsaved, expires) = {
                let mut baseline = baseline.lock();
                let is_unsaved = std::mem::take(&mut baseline.is_unsaved);
                (is_unsaved.then(|| baseline.learned.clone()), expiry(&baseline.learned))
            };
            let Some(learned) = unsaved else {
                if expires <= self.clock.now() {
                    self.baselines.remove(&agent);
                }
                continue;
            };
            if let Err(error) = self.save(&agent, &learned).await {
                baseline.lock().is_unsaved = true;
                return tracing::warn!(%error, "the baselines cannot be stored for now");
            }
        }
    }

    /// Each node learns from its own share of the calls, so any node's baseline serves the next.
    async fn save(&self, agent: &str, learned: &Learned) -> Result<(), StoreError> {
        let record = self.store.record(TABLE, agent).await?;
        match record.as_ref().map(read) {
            Some(Err(Unreadable::Newer(_))) => {}
            Some(Ok(stored)) if stored.resets > learned.resets => self.adopt(agent, stored),
            _ => _ = self.put(agent, learned, record).await?,
        }
        Ok(())
    }

    async fn put(
        &self,
        agent: &str,
        learned: &Learned,
        over: Option<Record>,
    ) -> Result<bool, StoreError> {
        let text = json!(Stored { version: VERSION, learned }).to_string();
        let expect = over.map(|record| record.version);
        self.store.put_record(TABLE, agent, &text, expiry(learned), expect).await
    }

    fn adopt(&self, agent: &str, learned: Learned) {
        self.baselines.with(agent, |own| *own = Baseline { learned, ..Baseline::default() });
    }
}

fn expiry(learned: &Learned) -> Timestamp {
    Timestamp(learned.minute.saturating_mul(60_000)).plus(KEPT)
}

fn read(record: &Record) -> Result<Learned, Unreadable> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    match serde_json::from_str(&record.value) {
        Ok(Versioned { version }) if version > VERSION => Err(Unreadable::Newer(version)),
        _ => serde_json::from_str(&record.value)
            .map(|stored: Stored<Learned>| stored.learned)
            .or(Err(Unreadable::Damaged)),
    }
}

#[cfg(test)]
mod tests;
