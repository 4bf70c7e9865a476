//! The requests of each session whose response is still due.
//!
//! A server routes a response by its id. If an agent could use one id twice at once, the result of
//! one tool would arrive as that of another, and be trusted or left unredacted by the wrong rules.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use chaperone_call::{Control, Refusal};
use parking_lot::Mutex;
use tokio::time::Instant;

const MAX_OF_AN_AGENT: usize = 50_000;
/// A server goes on with a request whose client has left, but hardly for longer than this.
const ABANDONED_LIFE: Duration = Duration::from_secs(3600);

/// When each was abandoned, if it was.
type Ids = Arc<Mutex<HashMap<blake3::Hash, Option<Instant>>>>;

#[derive(Default)]
pub(super) struct OpenIds(Mutex<HashMap<String, Ids>>);

pub(super) struct OpenId {
    ids: Ids,
    key: blake3::Hash,
    is_due: bool,
}

impl OpenIds {
    /// `name` is the upstream, the session and the id.
    pub fn open(&self, agent: &str, name: [&str; 3]) -> Result<OpenId, Refusal> {
        let ids = self.0.lock().entry(agent.into()).or_default().clone();
        let key = blake3::hash(name.join("\n").as_bytes());
        let mut open = ids.lock();
        if open.contains_key(&key) {
            return Err(Refusal::malformed(
                "its id is that of a request which is not yet answered",
            ));
        }
        if open.len() >= MAX_OF_AN_AGENT {
            let reason = "the agent has too many MCP requests that were never answered";
            return Err(Refusal::new(Control::RateLimiting, reason));
        }
        open.insert(key, None);
        drop(open);
        Ok(OpenId { ids, key, is_due: false })
    }

    pub fn sweep(&self) {
        self.0.lock().retain(|_, ids| {
            let mut open = ids.lock();
            open.retain(|_, abandoned| abandoned.is_none_or(|at| at.elapsed() < ABANDONED_LIFE));
            open.shrink_to_fit();
            !open.is_empty() || Arc::strong_count(ids) > 1
        });
    }
}

impl OpenId {
    /// From here on the server may have the request, so only [`OpenId::release`] frees its id.
    pub fn keep_if_abandoned(&mut self) {
        self.is_due = true;
    }

    pub fn release(mut self) {
        self.is_due = false;
    }
}

impl Drop for OpenId {
    fn drop(&mut self) {
        let mut open = self.ids.lock();
        if self.is_due {
            open.insert(self.key, Some(Instant::now()));
        } else {
            open.remove(&self.key);
        }
    }
}

#[cfg(test)]
mod tests;
