//! Takes one user out of the store, and out of the copies of traffic.

use std::collections::BTreeSet;

use chaperone_store::{Erasure, StoreError};
use serde_json::json;
use tokio::task::spawn_blocking;

use crate::{Engine, Entry, Operator, Recording, RecordingError, SteeringError, ids};

/// What stands for a user, as the log shows them, once they have been erased.
pub fn user_digest(user: &str) -> String {
    hex::encode(blake3::derive_key("chaperone erased user 1", user.as_bytes()))
}

/// A user's id as the log shows it. The stand-in for one that is not plain may be given as well.
pub fn logged_user(id: &str) -> String {
    let digits = id.strip_prefix('~').filter(|digits| digits.len() == 32);
    match digits.is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit())) {
        true => id.into(),
        false => ids::plain_or_hashed(id),
    }
}

impl Engine {
    /// Tells every node that all which `user` has done so far is to go, and records that.
    pub async fn order_erasure(&self, by: &Operator, user: &str) -> Result<Erasure, SteeringError> {
        let erasure = Erasure { user_digest: user_digest(user), through: self.clock.now() };
        self.store.enter(erasure.clone()).await?;
        self.record_change(by, "user.erase", json!({"user_digest": erasure.user_digest})).await;
        Ok(erasure)
    }

    pub fn erasures(&self) -> Result<Vec<Erasure>, StoreError> {
        Ok(self.store.roster()?.all::<Erasure>().cloned().collect())
    }

    /// Each session is an agent's id and its own. Gives the number that held any text.
    pub async fn erase_sessions(
        &self,
        user: &str,
        sessions: &BTreeSet<(String, String)>,
    ) -> Result<u64, StoreError> {
        let mut erased = 0;
        for (agent, session) in sessions {
            erased += u64::from(self.store.forget_session(agent, session).await?);
        }
        for agent in sessions.iter().map(|(agent, _)| agent).collect::<BTreeSet<_>>() {
            match self.named_agent(agent).await {
                Ok(agent) => self.forget_spending(&agent, user).await?,
                Err(SteeringError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(erased)
    }

    /// Gives the number of calls that the recording held.
    pub async fn erase_copies(&self, erasure: &Erasure) -> Result<u64, RecordingError> {
        self.restart_candidate().await;
        let (config, erasure) = (self.config(), erasure.clone());
        let folder = Recording::folder(&config.settings);
        let Some(recording) = Recording::open(&folder, &config.settings).await? else {
            return Ok(0);
        };
        let erasing = spawn_blocking(move || recording.erase(|entry| covers(&erasure, entry)));
        erasing.await.map_err(|stopped| RecordingError::File(folder, stopped.into()))?
    }

    /// For a copy that was still in a queue when its user was erased.
    pub(crate) fn is_erased(&self, entry: &Entry) -> bool {
        let (Some(user), Ok(roster)) = (&entry.user, self.store.roster()) else { return false };
        roster.get::<Erasure>(&user_digest(user)).is_some_and(|erasure| entry.at <= erasure.through)
    }
}

fn covers(erasure: &Erasure, entry: &Entry) -> bool {
    entry.at <= erasure.through
        && entry.user.as_deref().is_some_and(|user| user_digest(user) == erasure.user_digest)
}
