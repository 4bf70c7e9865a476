//! Provenance: what a session has read and sent, and whether that vouches for a value.
//!
//! Text is folded, cut into tokens and indexed as a [`Passage`] before any lock is taken. A
//! [`Recall`] only keeps passages in order, within a limit, and searches them.

mod address;
mod encoding;
mod fold;
mod origins;
mod passage;
mod runs;
mod search;
mod spelling;
mod text;
mod token;
mod unvouched;
mod vouch;

use std::collections::VecDeque;

pub use encoding::DecodeError;
pub use origins::{Origins, OriginsError};
use passage::Voice;
pub use passage::{Passage, Trusted};
pub use unvouched::Unvouched;

/// One session's memory.
#[derive(Clone, Debug)]
pub struct Recall {
    limit: usize,
    user: Shelf,
    backend: Shelf,
    untrusted: Shelf,
    /// Never evicted: forgetting what was sent would turn an echo into a vouched value.
    sent: Shelf,
    digests: foldhash::HashSet<u128>,
    turns: u64,
    exposed: bool,
    /// Something was sent that did not fit. Any later result could be its echo, so none vouches.
    past_horizon: bool,
}

/// The passages of one voice, oldest first.
#[derive(Clone, Debug, Default)]
struct Shelf {
    entries: VecDeque<Entry>,
    bytes: usize,
}

#[derive(Clone, Debug)]
struct Entry {
    /// Its place among the passages of all voices.
    turn: u64,
    passage: Passage,
}

impl Recall {
    pub fn new(limit_bytes: usize) -> Self {
        Self {
            limit: limit_bytes,
            user: Shelf::default(),
            backend: Shelf::default(),
            untrusted: Shelf::default(),
            sent: Shelf::default(),
            digests: foldhash::HashSet::default(),
            turns: 0,
            exposed: false,
            past_horizon: false,
        }
    }

    pub fn is_exposed(&self) -> bool {
        self.exposed
    }

    /// The memory that its passages take, which stays within the limit.
    pub fn bytes(&self) -> usize {
        self.user.bytes + self.backend.bytes + self.untrusted.bytes + self.sent.bytes
    }

    /// What adding the passage would keep of it, which a store writes down in its place. It is
    /// `None` for a passage that is known already, or is of no use.
    pub fn news(&self, passage: Passage) -> Option<Passage> {
        if self.digests.contains(&passage.digest) {
            return None;
        }
        match passage.voice {
            Voice::Backend if self.past_horizon => None,
            Voice::Horizon => Some(passage),
            Voice::Untrusted if !self.exposed => Some(passage.clipped(self.limit / 2)),
            _ if passage.text.is_empty() => None,
            // Written down each time, because a log may be read again under a larger limit.
            Voice::Sent if self.past_horizon => Some(Passage::horizon()),
            Voice::Sent if self.sent.bytes + passage.bytes() > self.limit / 3 => {
                Some(Passage::horizon())
            }
            _ => Some(passage.clipped(self.limit / 2)),
        }
    }

    pub fn add(&mut self, passage: Passage) {
        let Some(passage) = self.news(passage) else { return };
        self.exposed |= passage.voice == Voice::Untrusted;
        self.past_horizon |= passage.voice == Voice::Horizon;
        let shelf = match passage.voice {
            Voice::Horizon => return,
            _ if passage.text.is_empty() => return,
            Voice::User => &mut self.user,
            Voice::Backend => &mut self.backend,
            Voice::Untrusted => &mut self.untrusted,
            Voice::Sent => &mut self.sent,
        };
        self.digests.insert(passage.digest);
        self.turns += 1;
        shelf.bytes += passage.bytes();
        shelf.entries.push_back(Entry { turn: self.turns, passage });
        self.evict();
    }

    /// The passages that, added in this order, give the same memory again.
    pub fn passages(&self) -> Vec<Passage> {
        let shelves = [&self.user, &self.backend, &self.untrusted, &self.sent];
        let mut entries: Vec<&Entry> = shelves.iter().flat_map(|shelf| &shelf.entries).collect();
        entries.sort_by_key(|entry| entry.turn);
        let exposure = self.exposed.then(|| Passage::unreadable(""));
        let kept = entries.into_iter().map(|entry| entry.passage.clone());
        exposure.into_iter().chain(kept).chain(self.past_horizon.then(Passage::horizon)).collect()
    }

    /// The voice that holds the most gives way, so a flood in one cannot push out the others.
    fn evict(&mut self) {
        while self.bytes() > self.limit {
            let shelves = [&mut self.user, &mut self.backend, &mut self.untrusted];
            let Some(shelf) = shelves.into_iter().max_by_key(|shelf| shelf.bytes) else { return };
            let Some(oldest) = shelf.entries.pop_front() else { return };
            shelf.bytes -= oldest.passage.bytes();
            self.digests.remove(&oldest.passage.digest);
        }
    }
}

#[cfg(test)]
mod tests;
