//! Sessions on the embedded side. A note goes to the journal and to the cache, and a session stays
//! in the cache until a checkpoint has put all of it into SQLite.

use std::sync::Arc;

use chaperone_call::Timestamp;
use parking_lot::{Mutex, RwLock};
use rusqlite::Connection;

use super::cache::{Cache, Held, Slot};
use super::in_sqlite::{self, Change, StoredKeys};
use super::memory::{self, Memory};
use super::{Note, SessionLimits};
use crate::StoreError;
use crate::embedded::State;
use crate::embedded::frame::Topic;
use crate::embedded::journal::Position;

/// How far the cache may pass its limit with sessions that are waiting for a checkpoint.
const MAX_BACKLOG: usize = 256 << 20;

#[derive(Clone, Copy, Default)]
pub(super) struct Logged {
    /// Of its last change in the journal.
    position: Position,
    /// The expiry that is stored. It runs ahead of the true one, so most uses write nothing.
    until: Timestamp,
}

pub(crate) struct Sessions {
    pub cache: Cache,
    stored: RwLock<StoredKeys>,
    /// SQLite has the journal up to here.
    checkpointed: Mutex<Position>,
}

impl Sessions {
    pub fn load(connection: &Connection) -> Result<Self, StoreError> {
        let stored = RwLock::new(StoredKeys::read(connection)?);
        Ok(Self { cache: Cache::default(), stored, checkpointed: Mutex::default() })
    }

    /// For the upkeep thread alone, like `after_checkpoint`: no session may leave the cache while
    /// the stored keys are being read again.
    pub fn trim(&self, now: Timestamp) {
        let checkpointed = *self.checkpointed.lock();
        self.cache.trim(now, (256, usize::MAX), |key, held| {
            let logged = held.logged.unwrap_or_default();
            let safe = logged.position <= checkpointed;
            if safe && logged.until > now {
                self.stored.write().insert(key);
            }
            safe
        });
    }

    /// SQLite has the journal up to `position`, which was reached no earlier than `began`.
    pub fn after_checkpoint(
        &self,
        connection: &mut Connection,
        position: Position,
        began: Timestamp,
    ) -> Result<(), StoreError> {
        *self.checkpointed.lock() = position;
        in_sqlite::sweep(connection, began)?;
        in_sqlite::compact(connection, self.cache.limits().memory)?;
        if self.stored.read().is_stale() {
            let stored = StoredKeys::read(connection)?;
            *self.stored.write() = stored;
        }
        Ok(())
    }
}

pub(super) async fn open(state: &State, agent: &str, id: &str) -> Result<Arc<Slot>, StoreError> {
    load(state, state.sessions.cache.slot(agent, id)).await
}

pub(super) async fn load(state: &State, slot: Arc<Slot>) -> Result<Arc<Slot>, StoreError> {
    let Sessions { cache, stored, .. } = &state.sessions;
    let (key, now, limits) = (slot.key, state.clock.now(), cache.limits());
    let mut found = None;
    if slot.read().logged.is_none() && stored.read().may_have(&key) {
        found = state.database.run(move |db| in_sqlite::load(db, &key, now, limits.memory)).await?;
    }
    let position = cache.change(&slot, |held| {
        // Another call may have loaded it meanwhile, and added to it.
        if held.logged.is_none() {
            if let Some((memory, until)) = found {
                (held.memory, held.expires) = (memory, until);
            }
            held.logged = Some(Logged { until: held.expires, ..Logged::default() });
        }
        if held.expires <= now {
            start_over(state, &slot, held, now, limits)?;
        }
        held.memory.set_limit(limits.memory);
        log(state, &slot, held, Vec::new(), now, limits)
    })?;
    state.journal.written(position).await?;
    Ok(slot)
}

/// False, with nothing noted, if the session would come to have all of `never_all`.
pub(super) async fn note(
    state: &State,
    slot: &Slot,
    notes: Vec<Note>,
    never_all: &[&str],
) -> Result<bool, StoreError> {
    let cache = &state.sessions.cache;
    let limits = cache.limits();
    if cache.bytes() > limits.cache.saturating_add(MAX_BACKLOG) {
        return Err(StoreError::Full("sessions"));
    }
    let position = cache.change(slot, |held| {
        let news = held.memory.news(notes)?;
        if held.memory.would_complete(&news, never_all) {
            return Ok(None);
        }
        log(state, slot, held, news, state.clock.now(), limits).map(Some)
    })?;
    let Some(position) = position else { return Ok(false) };
    // Even with nothing new: the call that brought the same notes may still be waiting for them.
    state.journal.written(position).await.map(|()| true)
}

pub(super) async fn forget(state: &State, slot: &Slot) -> Result<(), StoreError> {
    let (cache, now) = (&state.sessions.cache, state.clock.now());
    let limits = cache.limits();
    let position = cache.change(slot, |held| {
        held.memory = Memory::of(super::forget::remains(&held.memory), limits.memory);
        // As a session that is not stored, it is written whole, in place of what is.
        held.logged.get_or_insert_default().until = Timestamp::default();
        log(state, slot, held, vec![Note::Mark(super::forget::FORGOTTEN.into())], now, limits)
    })?;
    state.journal.written(position).await
}

fn start_over(
    state: &State,
    slot: &Slot,
    held: &mut Held,
    now: Timestamp,
    limits: SessionLimits,
) -> Result<(), StoreError> {
    let logged = held.logged.get_or_insert_default();
    if logged.until > now {
        let change = Change { key: slot.key, until: Timestamp::default(), replaces: true };
        logged.position = state.journal.append(Topic::Session, &change.head())?;
    }
    logged.until = Timestamp::default();
    held.memory = Memory::new(limits.memory);
    Ok(())
}

/// Queues the notes and the new expiry. The memory changes only if the journal took them.
fn log(
    state: &State,
    slot: &Slot,
    held: &mut Held,
    news: Vec<Note>,
    now: Timestamp,
    limits: SessionLimits,
) -> Result<Position, StoreError> {
    let logged = held.logged.get_or_insert_default();
    let expires = now.plus(limits.idle);
    let is_stored = logged.until != Timestamp::default();
    if !news.is_empty() || (is_stored && logged.until < expires) {
        let until = expires.plus(limits.idle / 16);
        // A call can outlast its session, whose rows may then be gone.
        let change = Change { key: slot.key, until, replaces: logged.until <= now };
        let mut body = change.head();
        if change.replaces {
            memory::encode(&held.memory.notes(), &mut body);
        }
        memory::encode(&news, &mut body);
        *logged = Logged { position: state.journal.append(Topic::Session, &body)?, until };
        held.memory.extend(news);
    }
    held.expires = expires;
    Ok(logged.position)
}
