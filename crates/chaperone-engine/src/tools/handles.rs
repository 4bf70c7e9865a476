//! The ids that an MCP server has handed to an agent. The server sees one client, the proxy, so it
//! cannot keep one agent from using the session or the task of another.

use std::time::Duration;

use chaperone_call::{Control, Refusal, Timestamp};
use chaperone_store::{Admission, Claim, Correction, Record};
use serde::{Deserialize, Serialize};

use crate::engine::store_down;
use crate::{Caller, Engine};

/// The table's name carries the format's version.
const TABLE: &str = "mcp-handles-1";
const IDLE_LIFE: Duration = Duration::from_secs(24 * 3600);
const RENEW_AFTER: Duration = Duration::from_secs(3600);
const OPEN: Claim<'_> =
    Claim { counter: "mcp handles", window: IDLE_LIFE, limit: 100_000, amount: 1 };

#[derive(Clone, Copy, Debug)]
pub enum Handle<'a> {
    Session { upstream: &'a str, id: &'a str },
    Task { upstream: &'a str, id: &'a str },
}

#[derive(Serialize, Deserialize)]
struct Held {
    /// The operation that a task carries out, or the address that holds a session.
    operation: String,
    counted_at: Timestamp,
    renewed_at: Timestamp,
}

impl Handle<'_> {
    fn key(self, caller: &Caller) -> String {
        let (kind, upstream, id) = match self {
            Self::Session { upstream, id } => ("session", upstream, id),
            Self::Task { upstream, id } => ("task", upstream, id),
        };
        let parts =
            [&caller.agent.id, caller.user.as_deref().unwrap_or_default(), kind, upstream, id];
        blake3::hash(serde_json::json!(parts).to_string().as_bytes()).to_hex().to_string()
    }
}

impl Engine {
    /// Makes a handle the agent's. The agent must not have it before this returns.
    pub async fn give_handle(
        &self,
        caller: &Caller,
        handle: Handle<'_>,
        operation: &str,
    ) -> Result<(), Refusal> {
        let counted_at = match self.store.admit(&caller.agent.id, &[OPEN]).await {
            Ok(Admission::Admitted { at, .. }) => at,
            Ok(Admission::Refused { retry_after, .. }) => {
                let reason = "the agent has too many MCP sessions and tasks open";
                let refusal = Refusal::new(Control::RateLimiting, reason);
                return Err(Refusal { retry_after: Some(retry_after), ..refusal });
            }
            Err(error) => return Err(store_down(error)),
        };
        let key = handle.key(caller);
        let version = self.held(&key).await?.map(|(_, version)| version);
        let held = Held { operation: operation.into(), counted_at, renewed_at: self.clock.now() };
        self.keep(&key, &held, version).await
    }

    /// The operation that a handle was given with, if it is this agent's.
    pub async fn handle(
        &self,
        caller: &Caller,
        handle: Handle<'_>,
    ) -> Result<Option<String>, Refusal> {
        let key = handle.key(caller);
        let Some((mut held, version)) = self.held(&key).await? else { return Ok(None) };
        if self.clock.now().since(held.renewed_at) > RENEW_AFTER {
            held.renewed_at = self.clock.now();
            self.keep(&key, &held, Some(version)).await?;
        }
        Ok(Some(held.operation))
    }

    pub async fn drop_handle(&self, caller: &Caller, handle: Handle<'_>) -> Result<(), Refusal> {
        let key = handle.key(caller);
        let Some((held, _)) = self.held(&key).await? else { return Ok(()) };
        self.store.delete_record(TABLE, &key).await.map_err(store_down)?;
        let freed =
            Correction { counter: OPEN.counter, window: OPEN.window, reserved: 1, actual: 0 };
        self.store.settle(&caller.agent.id, held.counted_at, &[freed]).await.map_err(store_down)
    }

    async fn held(&self, key: &str) -> Result<Option<(Held, u64)>, Refusal> {
        let record = self.store.record(TABLE, key).await.map_err(store_down)?;
        Ok(record.and_then(|Record { value, version, .. }| {
            Some((serde_json::from_str(&value).ok()?, version))
        }))
    }

    /// Losing a race here is harmless: the winner wrote the same handle for the same agent.
    async fn keep(&self, key: &str, held: &Held, version: Option<u64>) -> Result<(), Refusal> {
        let (value, expires) =
            (serde_json::json!(held).to_string(), held.renewed_at.plus(IDLE_LIFE));
        self.store
            .put_record(TABLE, key, &value, expires, version)
            .await
            .map(drop)
            .map_err(store_down)
    }
}
