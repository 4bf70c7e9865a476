//! Checkpointed hits: one row for each counter and segment, so a checkpoint costs little for each
//! call. A later row overrides an earlier one for the same millisecond.

use std::collections::BTreeMap;

use chaperone_call::Timestamp;
use foldhash::HashMap;
use rusqlite::{Connection, params};

use super::in_memory::{Counters, read_hit, read_key};
use crate::StoreError;
use crate::embedded::database::sql_time;
use crate::embedded::frame::{Fields, put_u64};

pub(crate) const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS hits (
        counter BLOB NOT NULL,
        segment INTEGER NOT NULL,
        expires INTEGER NOT NULL,
        amounts BLOB NOT NULL,
        PRIMARY KEY (counter, segment)
    ) STRICT;
    CREATE INDEX IF NOT EXISTS hits_by_expiry ON hits (expires);";

const DAMAGED: StoreError = StoreError::Damaged("a stored counter");

pub(crate) fn load(connection: &Connection, now: Timestamp) -> Result<Counters, StoreError> {
    let counters = Counters::new();
    let mut select = connection
        .prepare("SELECT counter, amounts FROM hits WHERE expires > ? ORDER BY counter, segment")?;
    let mut rows = select.query([sql_time(now)])?;
    while let Some(row) = rows.next()? {
        let (key, amounts): (Vec<u8>, Vec<u8>) = (row.get(0)?, row.get(1)?);
        let mut fields = Fields(&amounts);
        let hits = std::iter::from_fn(|| Some((fields.u64()?, fields.u64()?)));
        counters.restore(&key, hits).ok_or(DAMAGED)?;
    }
    Ok(counters)
}

pub(crate) fn sweep(connection: &Connection, now: Timestamp) -> Result<(), StoreError> {
    connection.execute("DELETE FROM hits WHERE expires <= ?", [sql_time(now)])?;
    Ok(())
}

/// The last amount that one segment gives each millisecond of each counter.
#[derive(Default)]
pub(crate) struct Fold(HashMap<Box<[u8]>, BTreeMap<u64, u64>>);

impl Fold {
    pub fn set(&mut self, body: &[u8]) -> Result<(), StoreError> {
        let mut fields = Fields(body);
        while !fields.is_empty() {
            let (key, at, amount) = read_hit(&mut fields).ok_or(DAMAGED)?;
            match self.0.get_mut(key) {
                Some(hits) => hits.insert(at, amount),
                None => self.0.entry(key.into()).or_default().insert(at, amount),
            };
        }
        Ok(())
    }

    pub fn reset(&mut self, key: &[u8], connection: &Connection) -> Result<(), StoreError> {
        self.0.remove(key);
        connection.prepare_cached("DELETE FROM hits WHERE counter = ?")?.execute([key])?;
        Ok(())
    }

    pub fn save(self, segment: i64, connection: &Connection) -> Result<(), StoreError> {
        let mut insert = connection.prepare_cached("INSERT INTO hits VALUES (?, ?, ?, ?)")?;
        let mut amounts = Vec::new();
        for (key, hits) in self.0 {
            let (span, _) = read_key(&key).ok_or(DAMAGED)?;
            let newest = hits.last_key_value().map_or(0, |(at, _)| *at);
            let expires = sql_time(Timestamp(newest.saturating_add(span)));
            amounts.clear();
            for (at, amount) in hits {
                put_u64(&mut amounts, at);
                put_u64(&mut amounts, amount);
            }
            insert.execute(params![&*key, segment, expires, amounts])?;
        }
        Ok(())
    }
}
