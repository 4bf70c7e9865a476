use std::any::Any;
use std::sync::Arc;

use chaperone_call::{Clock, Timestamp};
use foldhash::HashMap;

use super::Row;
use super::entries::{Entry, KINDS};
use super::saved::SavedEntry;
use crate::StoreError;

pub(super) const DAMAGED: StoreError = StoreError::Damaged("a roster entry");

/// The roster at one moment. A change makes a new one, which shares the kinds that it left alone.
#[derive(Clone)]
pub struct Roster {
    shelves: HashMap<&'static str, Arc<Shelf>>,
    clock: Clock,
}

type Shelf = HashMap<Arc<str>, Held>;

#[derive(Clone)]
struct Held {
    entry: Arc<dyn Any + Send + Sync>,
    dropped_at: Option<Timestamp>,
}

impl Roster {
    pub fn get<T: Entry>(&self, key: &str) -> Option<&T> {
        self.live(self.shelves.get(T::KIND)?.get(key)?)
    }

    /// Every entry of one kind, in no particular order.
    pub fn all<T: Entry>(&self) -> impl Iterator<Item = &T> {
        let held = self.shelves.get(T::KIND).into_iter().flat_map(|shelf| shelf.values());
        held.filter_map(|held| self.live(held))
    }

    pub(super) fn new(clock: Clock) -> Self {
        Self { shelves: HashMap::default(), clock }
    }

    pub(super) fn emptied(&self) -> Self {
        Self::new(self.clock.clone())
    }

    pub(super) fn count<T: Entry>(&self) -> usize {
        self.shelves.get(T::KIND).map_or(0, |shelf| shelf.len())
    }

    /// An entry that cannot be read is an error, because it may be a freeze. A kind that only a
    /// newer node knows is passed over, so that a fleet can be upgraded one node at a time.
    pub(super) fn with(mut self, rows: impl IntoIterator<Item = Row>) -> Result<Self, StoreError> {
        for Row { kind, key, json } in rows {
            let Some(kind) = KINDS.iter().find(|known| known.name == kind) else { continue };
            let shelf = Arc::make_mut(self.shelves.entry(kind.name).or_default());
            match json {
                Some(json) => shelf.insert(key.into(), (kind.read)(&json).ok_or(DAMAGED)?),
                None => shelf.remove(key.as_str()),
            };
        }
        Ok(self)
    }

    /// A copy without the entries that are past their time, if there are any.
    pub(super) fn without_expired(&self) -> Option<Self> {
        let now = self.clock.now();
        let expired = |held: &Held| held.dropped_at.is_some_and(|time| time <= now);
        let mut next = None;
        for (kind, shelf) in self.shelves.iter().filter(|(_, shelf)| shelf.values().any(expired)) {
            let mut kept = Shelf::clone(shelf);
            kept.retain(|_, held| !expired(held));
            next.get_or_insert_with(|| self.clone()).shelves.insert(kind, Arc::new(kept));
        }
        next
    }

    pub(super) fn saved(&self) -> Result<Vec<SavedEntry>, StoreError> {
        let mut saved = Vec::new();
        for kind in KINDS {
            for (key, held) in self.shelves.get(kind.name).into_iter().flat_map(|shelf| &**shelf) {
                let json = (kind.write)(held).ok_or(DAMAGED)?;
                saved.push(SavedEntry { kind: kind.name.into(), key: key.to_string(), json });
            }
        }
        Ok(saved)
    }

    pub(super) fn dropped_at(&self, kind: &str, key: &str) -> Option<Timestamp> {
        self.shelves.get(kind)?.get(key)?.dropped_at
    }

    fn live<'a, T: Entry>(&self, held: &'a Held) -> Option<&'a T> {
        let live = held.dropped_at.is_none_or(|time| time > self.clock.now());
        held.entry.downcast_ref().filter(|_| live)
    }
}

/// How to read and write one kind of entry.
pub(super) struct Kind {
    name: &'static str,
    read: fn(&str) -> Option<Held>,
    write: fn(&Held) -> Option<String>,
}

impl Kind {
    pub const fn of<T: Entry>() -> Self {
        Self {
            name: T::KIND,
            write: |held| serde_json::to_string(held.entry.downcast_ref::<T>()?).ok(),
            read: |json| {
                let entry: T = serde_json::from_str(json).ok()?;
                Some(Held { dropped_at: entry.dropped_at(), entry: Arc::new(entry) })
            },
        }
    }
}
