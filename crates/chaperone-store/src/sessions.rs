//! Sessions: what each has read and sent, and its marks.
//!
//! Both sides keep a session as a log of notes, and hold the sessions in use in a cache.

pub(crate) mod cache;
mod forget;
pub(crate) mod in_journal;
mod in_redis;
pub(crate) mod in_sqlite;
mod memory;
pub(crate) mod passed_on;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod witness;

use std::fmt;
use std::sync::Arc;

use chaperone_call::{SessionLimits, Value};
use chaperone_detect::recall::{Origins, Passage, Unvouched};

use self::cache::Slot;
use crate::store::Side;
use crate::succession::unless_handed_over;
use crate::{Store, StoreError};

/// The mark of a session whose past Redis may have lost.
const LOST: &str = "lost";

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

    /// Whether it may have read and done more than it remembers. It is then exposed too.
    pub fn may_have_forgotten(&self) -> bool {
        self.has_mark(LOST)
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
        unless_handed_over!(self, |successor| passed_on::open(successor, agent, id));
        let slot = match self.side() {
            Side::Embedded(embedded) => in_journal::open(embedded, agent, id).await,
            Side::Redis(remote) => Box::pin(in_redis::open(remote, agent, id)).await,
        };
        slot.map(Session)
    }

    /// Adds the notes in order, and returns once they would outlive `kill -9`. Notes that the
    /// session has already are not written again.
    pub async fn note(&self, session: &Session, notes: Vec<Note>) -> Result<(), StoreError> {
        unless_handed_over!(self, |successor| async {
            passed_on::note(successor, &session.0, notes, &[]).await.map(drop)
        });
        match self.side() {
            Side::Embedded(embedded) => {
                in_journal::note(embedded, &session.0, notes, &[]).await.map(drop)
            }
            Side::Redis(remote) => Box::pin(in_redis::note(remote, &session.0, notes)).await,
        }
    }

    /// Adds the marks, unless the session would thereby come to have all of `never_all`, and says
    /// whether it has them now. Calls that race, on any nodes, are judged one after the other.
    pub async fn mark(
        &self,
        session: &Session,
        marks: &[&str],
        never_all: &[&str],
    ) -> Result<bool, StoreError> {
        let notes = marks.iter().map(|mark| Note::Mark((*mark).into())).collect();
        unless_handed_over!(self, |successor| passed_on::note(
            successor, &session.0, notes, never_all
        ));
        match self.side() {
            Side::Embedded(embedded) => {
                in_journal::note(embedded, &session.0, notes, never_all).await
            }
            Side::Redis(remote) => {
                Box::pin(in_redis::mark(remote, &session.0, notes, never_all)).await
            }
        }
    }
}
