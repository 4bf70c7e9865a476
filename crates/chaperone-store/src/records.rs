//! Expiring records with compare-and-swap, such as approvals.

mod in_redis;
pub(crate) mod in_sqlite;
#[cfg(test)]
mod tests;

use chaperone_call::Timestamp;
use serde::{Deserialize, Serialize};

use crate::store::Side;
use crate::succession::{Question, unless_handed_over};
use crate::{Store, StoreError};

pub const MAX_RECORD_BYTES: usize = 256 << 10;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub key: String,
    pub value: String,
    /// Rises with every write to the table, and is not used again after a delete.
    pub version: u64,
}

impl Store {
    pub async fn record(&self, table: &str, key: &str) -> Result<Option<Record>, StoreError> {
        unless_handed_over!(self, |successor| successor
            .ask(Question::Record(table.into(), key.into())));
        match self.side() {
            Side::Embedded(embedded) => in_sqlite::get(embedded, table, key).await,
            Side::Redis(remote) => in_redis::get(&remote.link, table, key).await,
        }
    }

    /// Writes the record if its version is still `expect`, and says whether it did. `None` expects
    /// it to be absent or expired.
    pub async fn put_record(
        &self,
        table: &str,
        key: &str,
        value: &str,
        expires: Timestamp,
        expect: Option<u64>,
    ) -> Result<bool, StoreError> {
        if value.len() > MAX_RECORD_BYTES {
            return Err(StoreError::TooLarge { what: "the record", limit: MAX_RECORD_BYTES });
        }
        unless_handed_over!(self, |successor| {
            let (table, key, value) = (table.into(), key.into(), value.into());
            successor.ask(Question::PutRecord { table, key, value, expires: expires.0, expect })
        });
        match self.side() {
            Side::Embedded(embedded) => {
                in_sqlite::put(embedded, table, key, value, expires, expect).await
            }
            Side::Redis(remote) => {
                in_redis::put(&remote.link, table, key, value, expires, expect).await
            }
        }
    }

    pub async fn delete_record(&self, table: &str, key: &str) -> Result<(), StoreError> {
        unless_handed_over!(self, |successor| {
            successor.ask(Question::DeleteRecord(table.into(), key.into()))
        });
        match self.side() {
            Side::Embedded(embedded) => in_sqlite::delete(embedded, table, key).await,
            Side::Redis(remote) => in_redis::delete(&remote.link, table, key).await,
        }
    }

    /// Up to `limit` records, the most recently written first.
    pub async fn records(&self, table: &str, limit: usize) -> Result<Vec<Record>, StoreError> {
        unless_handed_over!(self, |successor| successor
            .ask(Question::Records(table.into(), limit)));
        match self.side() {
            Side::Embedded(embedded) => in_sqlite::list(embedded, table, limit).await,
            Side::Redis(remote) => in_redis::list(&remote.link, table, limit).await,
        }
    }
}
