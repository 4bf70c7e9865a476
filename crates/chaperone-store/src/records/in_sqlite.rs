//! The embedded side's records. They can be many and large, so none is kept in memory.

use chaperone_call::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::Record;
use crate::StoreError;
use crate::embedded::State;
use crate::embedded::database::sql_time;

pub(crate) const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS records (
        version INTEGER PRIMARY KEY AUTOINCREMENT,
        in_table TEXT NOT NULL,
        key TEXT NOT NULL,
        expires INTEGER NOT NULL,
        value TEXT NOT NULL,
        UNIQUE (in_table, key)
    ) STRICT;
    CREATE INDEX IF NOT EXISTS records_by_age ON records (in_table, version);
    CREATE INDEX IF NOT EXISTS records_by_expiry ON records (expires);";

pub(super) async fn get(
    state: &State,
    table: &str,
    key: &str,
) -> Result<Option<Record>, StoreError> {
    let (table, key, clock) = (table.to_owned(), key.to_owned(), state.clock.clone());
    let work = move |connection: &mut Connection| {
        let mut select = connection.prepare_cached(
            "SELECT key, value, version FROM records WHERE in_table = ? AND key = ? AND expires > ?",
        )?;
        Ok(select.query_row(params![table, key, sql_time(clock.now())], read).optional()?)
    };
    state.database.run(work).await
}

pub(super) async fn put(
    state: &State,
    table: &str,
    key: &str,
    value: &str,
    expires: Timestamp,
    expect: Option<u64>,
) -> Result<bool, StoreError> {
    let (table, key, value) = (table.to_owned(), key.to_owned(), value.to_owned());
    let clock = state.clock.clone();
    let work = move |connection: &mut Connection| {
        let mut write = connection.prepare_cached(
            "INSERT OR REPLACE INTO records (in_table, key, expires, value) SELECT ?1, ?2, ?3, ?4
             WHERE ?5 IS
                 (SELECT version FROM records WHERE in_table = ?1 AND key = ?2 AND expires > ?6)",
        )?;
        let (expect, now) = (expect.map(u64::cast_signed), sql_time(clock.now()));
        Ok(write.execute(params![table, key, sql_time(expires), value, expect, now])? > 0)
    };
    state.database.run(work).await
}

pub(super) async fn delete(state: &State, table: &str, key: &str) -> Result<(), StoreError> {
    let names = [table.to_owned(), key.to_owned()];
    let work = move |connection: &mut Connection| {
        connection.execute("DELETE FROM records WHERE in_table = ? AND key = ?", names)?;
        Ok(())
    };
    state.database.run(work).await
}

pub(super) async fn list(
    state: &State,
    table: &str,
    limit: usize,
) -> Result<Vec<Record>, StoreError> {
    let (table, clock) = (table.to_owned(), state.clock.clone());
    let work = move |connection: &mut Connection| {
        let mut select = connection.prepare_cached(
            "SELECT key, value, version FROM records INDEXED BY records_by_age
             WHERE in_table = ? AND expires > ? ORDER BY version DESC",
        )?;
        let rows = select.query_map(params![table, sql_time(clock.now())], read)?;
        Ok(rows.take(limit).collect::<Result<_, _>>()?)
    };
    state.database.run(work).await
}

pub(crate) fn sweep(connection: &Connection, now: Timestamp) -> Result<(), StoreError> {
    connection.execute("DELETE FROM records WHERE expires <= ?", [sql_time(now)])?;
    Ok(())
}

fn read(row: &Row<'_>) -> rusqlite::Result<Record> {
    let version = row.get::<_, i64>(2)?.cast_unsigned();
    Ok(Record { key: row.get(0)?, value: row.get(1)?, version })
}
