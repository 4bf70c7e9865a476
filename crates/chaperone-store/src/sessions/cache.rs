//! The sessions held in RAM. There is never more than one copy of a session on a node.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chaperone_call::Timestamp;
use compact_str::CompactString;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::SessionLimits;
use super::in_journal::Logged;
use super::in_redis::Cursor;
use super::memory::Memory;

/// What an empty session costs, with the first blocks of its collections.
const SLOT_BYTES: usize = 1024;

/// A digest of the agent and the session's id, which is therefore never stored.
pub(super) type Key = [u8; 16];

#[derive(Default)]
pub(crate) struct Cache {
    limits: RwLock<SessionLimits>,
    slots: Mutex<Slots>,
    bytes: AtomicUsize,
}

#[derive(Default)]
struct Slots {
    /// Each with whether it was asked for since its last turn in the queue.
    by_key: foldhash::HashMap<Key, (Arc<Slot>, bool)>,
    queue: VecDeque<Key>,
}

pub(super) struct Slot {
    pub key: Key,
    pub agent: CompactString,
    held: RwLock<Held>,
}

pub(super) struct Held {
    pub memory: Memory,
    pub expires: Timestamp,
    /// How much of it the embedded side has stored. `None` until it is known to be new, or is read.
    pub logged: Option<Logged>,
    /// How much of its log in Redis has been read.
    pub cursor: Cursor,
}

impl Slot {
    pub fn read(&self) -> RwLockReadGuard<'_, Held> {
        self.held.read()
    }
}

impl Cache {
    pub fn set_limits(&self, limits: SessionLimits) {
        *self.limits.write() = limits;
    }

    pub(super) fn limits(&self) -> SessionLimits {
        *self.limits.read()
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// The session's slot, which is empty if the session was not in the cache.
    pub(super) fn slot(&self, agent: &str, id: &str) -> Arc<Slot> {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&(agent.len() as u64).to_le_bytes());
        hasher.update(agent.as_bytes()).update(id.as_bytes());
        self.slot_at(agent, hasher.finalize().as_bytes().first_chunk().copied().unwrap_or_default())
    }

    pub(super) fn slot_at(&self, agent: &str, key: Key) -> Arc<Slot> {
        let Slots { by_key, queue } = &mut *self.slots.lock();
        let (slot, wanted) = by_key.entry(key).or_insert_with(|| {
            queue.push_back(key);
            self.bytes.fetch_add(SLOT_BYTES, Ordering::Relaxed);
            let held = RwLock::new(Held {
                memory: Memory::new(self.limits().memory),
                expires: Timestamp::default(),
                logged: None,
                cursor: Cursor::default(),
            });
            (Arc::new(Slot { key, agent: agent.into(), held }), true)
        });
        *wanted = true;
        Arc::clone(slot)
    }

    /// Every change goes through here, so that the cache knows its size.
    pub(super) fn change<T>(&self, slot: &Slot, change: impl FnOnce(&mut Held) -> T) -> T {
        let mut held = slot.held.write();
        let before = held.memory.bytes();
        let outcome = change(&mut held);
        self.bytes.fetch_add(held.memory.bytes().wrapping_sub(before), Ordering::Relaxed);
        outcome
    }

    /// Looks at `patrol` sessions for idle ones, and at up to `most` while the cache is too large.
    /// One that nobody holds goes if `release` agrees, which is asked while it cannot be looked up.
    pub(super) fn trim(
        &self,
        now: Timestamp,
        (patrol, most): (usize, usize),
        mut release: impl FnMut(&Key, &Held) -> bool,
    ) {
        let (limit, length) = (self.limits().cache, self.slots.lock().queue.len());
        for step in 0..most.min(2 * length) {
            let too_large = self.bytes() > limit;
            if !too_large && step >= patrol.min(length) {
                return;
            }
            let mut slots = self.slots.lock();
            let Some(key) = slots.queue.pop_front() else { return };
            let Some((slot, wanted)) = slots.by_key.get_mut(&key) else { continue };
            let cold = too_large && !std::mem::take(wanted);
            let goes = Arc::strong_count(slot) == 1 && {
                let held = slot.read();
                (cold || held.expires <= now) && release(&key, &held)
            };
            if !goes {
                slots.queue.push_back(key);
            } else if let Some((slot, _)) = slots.by_key.remove(&key) {
                // Freeing a large session takes a while.
                drop(slots);
                self.bytes.fetch_sub(SLOT_BYTES + slot.read().memory.bytes(), Ordering::Relaxed);
            }
        }
    }
}
