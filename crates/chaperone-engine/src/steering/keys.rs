//! Keys that are issued at run time. Only their hashes are kept.

use std::time::Duration;

use chaperone_call::{KEY_PREFIX, Timestamp};
use chaperone_policy::key_hash;
use chaperone_store::IssuedKey;
use serde::Serialize;
use serde_json::json;

use crate::{Engine, Operator, SteeringError, ids};

const KEY_BYTES: usize = 32;

/// The one place where a key is ever shown.
#[derive(Serialize)]
pub struct NewKey {
    pub key_id: String,
    pub key: String,
    pub agent_id: String,
    pub expires_at: Option<Timestamp>,
}

pub(crate) fn looks_issued(key: &str) -> bool {
    key.strip_prefix(KEY_PREFIX).is_some_and(|digits| digits.len() == 2 * KEY_BYTES)
}

impl Engine {
    pub async fn issue_key(
        &self,
        by: &Operator,
        agent: &str,
        lifetime: Option<Duration>,
    ) -> Result<NewKey, SteeringError> {
        self.named_agent(agent).await?;
        let (key, key_id) = (ids::random::<KEY_BYTES>(KEY_PREFIX), ids::random::<6>("key_"));
        let created_at = self.clock.now();
        let expires_at = lifetime.map(|lifetime| created_at.plus(lifetime));
        let hash = hex::encode(key_hash(&key));
        let issued =
            IssuedKey { hash, key_id: key_id.clone(), agent: agent.into(), created_at, expires_at };
        self.store.enter(issued).await?;
        let details = json!({"agent_id": agent, "key_id": key_id, "expires_at": expires_at});
        self.record_change(by, "key.issue", details).await;
        Ok(NewKey { key_id, key, agent_id: agent.into(), expires_at })
    }

    /// The issued keys, oldest first.
    pub async fn keys(&self) -> Result<Vec<IssuedKey>, SteeringError> {
        self.store.refresh_roster().await?;
        let mut keys: Vec<_> = self.store.roster()?.all::<IssuedKey>().cloned().collect();
        keys.sort_by_key(|key| key.created_at);
        Ok(keys)
    }

    pub async fn revoke_key(&self, by: &Operator, key_id: &str) -> Result<(), SteeringError> {
        let key = self.key(key_id).await?;
        self.store.strike::<IssuedKey>(&key.hash).await?;
        self.record_change(by, "key.revoke", json!({"agent_id": key.agent, "key_id": key_id}))
            .await;
        Ok(())
    }

    /// Issues a key with the lifetime of the old one, which goes on working for `grace`.
    pub async fn rotate_key(
        &self,
        by: &Operator,
        key_id: &str,
        grace: Duration,
    ) -> Result<NewKey, SteeringError> {
        let old = self.key(key_id).await?;
        let lifetime = old.expires_at.map(|at| at.since(old.created_at));
        let new = self.issue_key(by, &old.agent, lifetime).await?;
        let end = self.clock.now().plus(grace).min(old.expires_at.unwrap_or(Timestamp(u64::MAX)));
        let details = json!({"agent_id": old.agent, "key_id": key_id, "expires_at": end});
        self.store.enter(IssuedKey { expires_at: Some(end), ..old }).await?;
        self.record_change(by, "key.rotate", details).await;
        Ok(new)
    }

    async fn key(&self, key_id: &str) -> Result<IssuedKey, SteeringError> {
        let found = self.keys().await?.into_iter().find(|key| key.key_id == key_id);
        found.ok_or_else(|| SteeringError::Unknown("issued key", "with that id".into()))
    }
}
