//! The embedded side's roster. Writes are rare, so each goes straight to the disk.

use std::sync::Arc;

use chaperone_call::{Clock, Timestamp};
use rusqlite::{Connection, params};

use super::mirror::Mirror;
use super::snapshot::Roster;
use super::{Row, Write};
use crate::StoreError;
use crate::embedded::State;
use crate::embedded::database::sql_time;

pub(crate) const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS roster (
        kind TEXT NOT NULL,
        key TEXT NOT NULL,
        expires INTEGER,
        entry TEXT NOT NULL,
        PRIMARY KEY (kind, key)
    ) STRICT;
    CREATE INDEX IF NOT EXISTS roster_by_expiry ON roster (expires);";

pub(crate) fn load(connection: &Connection, clock: Clock) -> Result<Mirror, StoreError> {
    Ok(Mirror::new(Roster::new(clock).with(rows(connection)?)?))
}

pub(super) fn rows(connection: &Connection) -> Result<Vec<Row>, StoreError> {
    let mut select = connection.prepare("SELECT kind, key, entry FROM roster")?;
    let rows = select
        .query_map([], |row| Ok(Row { kind: row.get(0)?, key: row.get(1)?, json: row.get(2)? }))?;
    Ok(rows.collect::<Result<_, _>>()?)
}

pub(crate) async fn write(state: &State, write: Write) -> Result<bool, StoreError> {
    let (mirror, clock) = (Arc::clone(&state.roster), state.clock.clone());
    // The mirror changes within the database's turn, so the two see writes in the same order.
    let work = move |connection: &mut Connection| {
        let Write { row, expires, only_if_absent } = write;
        let present = connection
            .prepare_cached(
                "SELECT 1 FROM roster WHERE kind = ? AND key = ? AND (expires > ?) IS NOT FALSE",
            )?
            .exists(params![row.kind, row.key, sql_time(clock.now())])?;
        match &row.json {
            Some(json) if !(present && only_if_absent) => connection.execute(
                "INSERT OR REPLACE INTO roster VALUES (?, ?, ?, ?)",
                params![row.kind, row.key, expires.map(sql_time), json],
            )?,
            None if present => connection
                .execute("DELETE FROM roster WHERE kind = ? AND key = ?", [&row.kind, &row.key])?,
            _ => return Ok(present),
        };
        mirror.publish(Roster::clone(&*mirror.current()?).with([row])?);
        Ok(present)
    };
    state.database.run(work).await
}

pub(crate) fn sweep(connection: &Connection, now: Timestamp) -> Result<(), StoreError> {
    connection.execute("DELETE FROM roster WHERE expires <= ?", [sql_time(now)])?;
    Ok(())
}
