//! The roster as a backup holds it.

use serde::{Deserialize, Serialize};

use super::{Row, Write};
use crate::{Store, StoreError};

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedEntry {
    pub kind: String,
    pub key: String,
    pub json: String,
}

impl Store {
    /// The whole roster at one moment.
    pub fn save_roster(&self) -> Result<Vec<SavedEntry>, StoreError> {
        self.roster()?.saved()
    }

    /// Adds the entries whose keys have none, and gives their number.
    pub async fn restore_roster(&self, entries: Vec<SavedEntry>) -> Result<usize, StoreError> {
        let rows = entries.into_iter().map(|SavedEntry { kind, key, json }| Row {
            kind,
            key,
            json: Some(json),
        });
        // All are read before any is written: one that is damaged would stop every node.
        let read = self.roster()?.emptied().with(rows)?;
        let mut added = 0;
        for SavedEntry { kind, key, json } in read.saved()? {
            let expires = read.dropped_at(&kind, &key);
            let row = Row { kind, key, json: Some(json) };
            added += usize::from(!self.write(Write { row, expires, only_if_absent: true }).await?);
        }
        Ok(added)
    }
}
