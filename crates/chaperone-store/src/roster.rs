//! Small shared facts that every call reads, mirrored in each node's memory.

pub(crate) mod entries;
pub(crate) mod in_redis;
pub(crate) mod in_sqlite;
mod mending;
pub(crate) mod mirror;
pub(crate) mod passed_on;
pub(crate) mod saved;
pub(crate) mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use chaperone_call::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use self::entries::Entry;
use self::mirror::Mirror;
use self::snapshot::Roster;
use crate::store::Side;
use crate::succession::unless_handed_over;
use crate::{Store, StoreError};

const MAX_ENTRIES_OF_A_KIND: usize = 100_000;
const MAX_ENTRY_BYTES: usize = 1 << 20;

/// An entry as both sides store it. Without `json`, it has been struck.
#[derive(Serialize, Deserialize)]
pub(crate) struct Row {
    kind: String,
    key: String,
    json: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Write {
    row: Row,
    expires: Option<Timestamp>,
    only_if_absent: bool,
}

impl Write {
    fn entering<T: Entry>(entry: &T, only_if_absent: bool) -> Result<Self, StoreError> {
        let json = serde_json::to_string(entry).map_err(|_| snapshot::DAMAGED)?;
        if json.len() > MAX_ENTRY_BYTES {
            return Err(StoreError::TooLarge { what: "the roster entry", limit: MAX_ENTRY_BYTES });
        }
        let row = Row { kind: T::KIND.to_owned(), key: entry.key().to_owned(), json: Some(json) };
        Ok(Self { row, expires: entry.dropped_at(), only_if_absent })
    }

    fn striking<T: Entry>(key: &str) -> Self {
        let row = Row { kind: T::KIND.to_owned(), key: key.to_owned(), json: None };
        Self { row, expires: None, only_if_absent: false }
    }
}

impl Store {
    /// The roster as it stands, without waiting. On Redis it is an error once over a second old.
    pub fn roster(&self) -> Result<Arc<Roster>, StoreError> {
        match self.side() {
            Side::Embedded(embedded) => embedded.roster.current(),
            Side::Redis(remote) => remote.roster.current(),
        }
    }

    /// Catches up with what other nodes have written, ahead of the next poll.
    pub async fn refresh_roster(&self) -> Result<(), StoreError> {
        unless_handed_over!(self, |successor| passed_on::refresh(successor, self.mirror()));
        match self.side() {
            Side::Embedded(_) => Ok(()),
            Side::Redis(remote) => remote.roster.refresh(&remote.link).await,
        }
    }

    /// Wakes after each change that reaches this node.
    pub fn roster_changes(&self) -> watch::Receiver<()> {
        self.mirror().changes()
    }

    /// Adds or replaces an entry. On return it is durable, and in this node's roster.
    pub async fn enter<T: Entry>(&self, entry: T) -> Result<(), StoreError> {
        self.write(self.entering(&entry, false)?).await.map(drop)
    }

    /// Adds an entry only if its key has none, and says whether it did.
    pub async fn enter_new<T: Entry>(&self, entry: T) -> Result<bool, StoreError> {
        Ok(!self.write(self.entering(&entry, true)?).await?)
    }

    /// Removes an entry, and says whether there was one.
    pub async fn strike<T: Entry>(&self, key: &str) -> Result<bool, StoreError> {
        self.write(Write::striking::<T>(key)).await
    }

    fn entering<T: Entry>(&self, entry: &T, only_if_absent: bool) -> Result<Write, StoreError> {
        let roster = self.mirror().current()?;
        if roster.count::<T>() >= MAX_ENTRIES_OF_A_KIND && roster.get::<T>(entry.key()).is_none() {
            return Err(StoreError::Full("roster entries of this kind"));
        }
        Write::entering(entry, only_if_absent)
    }

    /// Says whether the key had an entry before.
    async fn write(&self, write: Write) -> Result<bool, StoreError> {
        unless_handed_over!(self, |successor| passed_on::write(successor, self.mirror(), write));
        match self.side() {
            Side::Embedded(embedded) => in_sqlite::write(embedded, write).await,
            Side::Redis(remote) => remote.roster.write(&remote.link, &write).await,
        }
    }

    fn mirror(&self) -> &Mirror {
        match self.side() {
            Side::Embedded(embedded) => &embedded.roster,
            Side::Redis(remote) => &remote.roster.mirror,
        }
    }
}
