//! Sessions: what each has read and sent, and its marks.
//!
//! Both sides keep a session as a log of notes, and hold the sessions in use in a cache.

pub(crate) mod cache;
pub(crate) mod in_journal;
mod in_redis;
pub(crate) mod in_sqlite;
mod memory;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use chaperone_call::Value;
use chaperone_detect::recall::{Origins, Passage, Unvouched};

use self::cache::Slot;
use crate::store::Side;
use crate::{Store, StoreError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionLimits {
    /// Bytes of text that each session remembers.
    pub memory: usize,
    /// A session that is not used for this long is deleted.
    pub idle: Duration,
    /// Bytes for all the sessions held in RAM. The rest are read back when they are next used.
    pub cache: usize,
}

impl Default for SessionLimits {
    fn default() -> Self {
        Self { memory: 4 << 20, idle: Duration::from_secs(24 * 60 * 60), cache: 16 << 20 }
    }
}

#[derive(Clone, Debug)]
pub enum Note {
    Text(Passage),
    /// A short label, kept for as long as the session is.
    Mark(String),
}

/// A session as this node knows it. While one is held, the session stays in the cache.
#[derive(Clone)]
pub struct Session(Arc<Slot>);

impl Session {
    pub fn vouch(&self, value: &Value, origins: &Origins) -> Result<(), Unvouched> {
        self.0.read().memory.recall.vouch(value, origins)
    }

    pub fn is_exposed(&self) -> bool {
        self.0.read().memory.recall.is_exposed()
    }

    pub fn has_mark(&self, mark: &str) -> bool {
        self.0.read().memory.has_mark(mark)
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("exposed", &self.is_exposed()).finish_non_exhaustive()
    }
}

impl Store {
    /// Each session takes on the new limits when it is next used.
    pub fn limit_sessions(&self, limits: SessionLimits) {
        match self.side() {
            Side::Embedded(embedded) => embedded.sessions.cache.set_limits(limits),
            Side::Redis(remote) => remote.sessions.set_limits(limits),
        }
    }

    /// The session with all that any node has noted so far. Asking counts as using it.
    pub async fn session(&self, agent: &str, id: &str) -> Result<Session, StoreError> {
        let slot = match self.side() {
            Side::Embedded(embedded) => in_journal::open(embedded, agent, id).await,
            Side::Redis(remote) => Box::pin(in_redis::open(remote, agent, id)).await,
        };
        slot.map(Session)
    }

    /// Adds the notes in order, and returns once they would outlive `kill -9`. Notes that the
    /// session has already are not written again.
    pub async fn note(&self, session: &Session, notes: Vec<Note>) -> Result<(), StoreError> {
        match self.side() {
            Side::Embedded(embedded) => in_journal::note(embedded, &session.0, notes).await,
            Side::Redis(remote) => Box::pin(in_redis::note(remote, &session.0, notes)).await,
        }
    }
}
