//! Checkpointed sessions: a row for each session, and its notes in rows in the order they came.

use chaperone_call::Timestamp;
use rusqlite::{Connection, OptionalExtension, params};

use super::cache::Key;
use super::memory::{self, Memory};
use crate::StoreError;
use crate::embedded::database::sql_time;
use crate::embedded::frame::{Fields, put_u64};

/// `growth` is the bytes added since the session's notes were last compacted.
pub(crate) const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS sessions (
        key BLOB PRIMARY KEY,
        expires INTEGER NOT NULL,
        growth INTEGER NOT NULL
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS sessions_by_expiry ON sessions (expires);
    CREATE INDEX IF NOT EXISTS sessions_by_growth ON sessions (growth);
    CREATE TABLE IF NOT EXISTS session_notes (
        id INTEGER PRIMARY KEY,
        key BLOB NOT NULL,
        notes BLOB NOT NULL
    ) STRICT;
    CREATE INDEX IF NOT EXISTS session_notes_by_key ON session_notes (key);";

/// A segment grows while the checkpoint before it runs, so it may not fit in memory.
const FOLD_BYTES: usize = 4 << 20;

/// A call that found its session alive may take this long to reach the journal.
const GRACE_MS: u64 = 60_000;

/// The head of a frame in the journal. The notes follow it.
pub(super) struct Change {
    pub key: Key,
    pub until: Timestamp,
    /// Its notes are the whole session.
    pub replaces: bool,
}

impl Change {
    pub fn head(&self) -> Vec<u8> {
        // With room for the notes of a small call.
        let mut head = Vec::with_capacity(512);
        head.extend(self.key);
        put_u64(&mut head, self.until.0);
        head.push(self.replaces.into());
        head
    }

    fn read(body: &[u8]) -> Option<(Self, &[u8])> {
        let (key, rest) = body.split_first_chunk()?;
        let mut fields = Fields(rest);
        let until = Timestamp(fields.u64()?);
        let (replaces, notes) = fields.0.split_first()?;
        Some((Self { key: *key, until, replaces: *replaces == 1 }, notes))
    }
}

/// Gathers a segment's changes by session, so that many small notes make one row.
#[derive(Default)]
pub(crate) struct Fold {
    sessions: foldhash::HashMap<Key, (Change, Vec<u8>)>,
    bytes: usize,
}

impl Fold {
    pub fn add(&mut self, body: &[u8], connection: &Connection) -> Result<(), StoreError> {
        let (change, notes) = Change::read(body).ok_or(StoreError::Damaged("a stored session"))?;
        match self.sessions.get_mut(&change.key).filter(|_| !change.replaces) {
            Some((earlier, all)) => {
                earlier.until = change.until;
                all.extend_from_slice(notes);
            }
            None => drop(self.sessions.insert(change.key, (change, notes.to_vec()))),
        }
        self.bytes += body.len();
        if self.bytes > FOLD_BYTES { std::mem::take(self).save(connection) } else { Ok(()) }
    }

    pub fn save(self, connection: &Connection) -> Result<(), StoreError> {
        let mut upsert = connection.prepare_cached(
            "INSERT INTO sessions VALUES (?1, ?2, ?3)
             ON CONFLICT DO UPDATE SET expires = ?2, growth = growth + ?3",
        )?;
        for (key, (change, notes)) in self.sessions {
            upsert.execute(params![key, sql_time(change.until), notes.len() as i64])?;
            if change.replaces {
                delete_notes(connection, &key)?;
            }
            if !notes.is_empty() {
                insert_notes(connection, &key, &notes)?;
            }
        }
        Ok(())
    }
}

/// A session that has not expired, with its stored expiry.
pub(super) fn load(
    connection: &Connection,
    key: &Key,
    now: Timestamp,
    limit: usize,
) -> Result<Option<(Memory, Timestamp)>, StoreError> {
    let mut select =
        connection.prepare_cached("SELECT expires FROM sessions WHERE key = ? AND expires > ?")?;
    let expires: Option<i64> =
        select.query_row(params![key, sql_time(now)], |row| row.get(0)).optional()?;
    let Some(expires) = expires else { return Ok(None) };
    Ok(Some((replay(connection, key, limit)?, Timestamp(expires.unsigned_abs()))))
}

pub(super) fn sweep(connection: &mut Connection, now: Timestamp) -> Result<(), StoreError> {
    let before = [sql_time(Timestamp(now.0.saturating_sub(GRACE_MS)))];
    let transaction = connection.transaction()?;
    transaction.execute(
        "DELETE FROM session_notes WHERE key IN (SELECT key FROM sessions WHERE expires <= ?)",
        before,
    )?;
    transaction.execute("DELETE FROM sessions WHERE expires <= ?", before)?;
    Ok(transaction.commit()?)
}

/// Rewrites each log that has grown by more than a session can remember.
pub(super) fn compact(connection: &mut Connection, limit: usize) -> Result<(), StoreError> {
    let transaction = connection.transaction()?;
    let grown: Vec<Key> = transaction
        .prepare_cached("SELECT key FROM sessions WHERE growth > ?")?
        .query_map([i64::try_from(limit).unwrap_or(i64::MAX)], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    for key in grown {
        match replay(&transaction, &key, limit) {
            Ok(remembered) => {
                let mut notes = Vec::new();
                memory::encode(&remembered.notes(), &mut notes);
                delete_notes(&transaction, &key)?;
                insert_notes(&transaction, &key, &notes)?;
            }
            // Its own calls are refused. It must not stop the checkpoints of all the others.
            Err(error) => tracing::warn!(%error, "a session cannot be compacted"),
        }
        transaction.execute("UPDATE sessions SET growth = 0 WHERE key = ?", [key])?;
    }
    Ok(transaction.commit()?)
}

fn replay(connection: &Connection, key: &Key, limit: usize) -> Result<Memory, StoreError> {
    let mut select =
        connection.prepare_cached("SELECT notes FROM session_notes WHERE key = ? ORDER BY id")?;
    let mut rows = select.query([key])?;
    let mut remembered = Memory::new(limit);
    while let Some(row) = rows.next()? {
        remembered.extend(memory::decode(&row.get::<_, Vec<u8>>(0)?)?);
    }
    Ok(remembered)
}

fn delete_notes(connection: &Connection, key: &Key) -> Result<(), StoreError> {
    connection.prepare_cached("DELETE FROM session_notes WHERE key = ?")?.execute([key])?;
    Ok(())
}

fn insert_notes(connection: &Connection, key: &Key, notes: &[u8]) -> Result<(), StoreError> {
    let mut insert = connection.prepare_cached("INSERT INTO session_notes VALUES (NULL, ?, ?)")?;
    insert.execute(params![key, notes])?;
    Ok(())
}

/// A Bloom filter over the sessions that only SQLite has, so that a new one need not ask the disk.
pub(super) struct StoredKeys {
    bits: Vec<u64>,
    /// How many more keys it takes before it is read again, to drop those that have expired.
    room: usize,
}

impl StoredKeys {
    /// 2 MiB, which sends one new session in five hundred to the disk when a million are stored.
    const BITS: usize = 1 << 24;

    pub fn read(connection: &Connection) -> Result<Self, StoreError> {
        let mut keys = Self { bits: vec![0; Self::BITS / 64], room: 0 };
        let mut count = 0;
        for key in connection.prepare("SELECT key FROM sessions")?.query_map([], |r| r.get(0))? {
            keys.insert(&key?);
            count += 1;
        }
        Ok(Self { room: count.max(250_000), ..keys })
    }

    pub fn is_stale(&self) -> bool {
        self.room == 0
    }

    pub fn insert(&mut self, key: &Key) {
        self.room = self.room.saturating_sub(1);
        for (index, bit) in Self::places(key) {
            if let Some(bits) = self.bits.get_mut(index) {
                *bits |= bit;
            }
        }
    }

    pub fn may_have(&self, key: &Key) -> bool {
        Self::places(key).all(|(index, bit)| self.bits.get(index).is_some_and(|b| b & bit != 0))
    }

    fn places(key: &Key) -> impl Iterator<Item = (usize, u64)> {
        let places = key.as_chunks().0.iter().map(|part| u32::from_le_bytes(*part) as usize);
        places.map(|place| (place % Self::BITS / 64, 1 << (place % 64)))
    }
}
