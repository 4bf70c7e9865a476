//! Moves finished segments of the journal into SQLite. It reads the files and not the memory, so
//! it takes no lock that a call needs.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use chaperone_call::Timestamp;
use rusqlite::Connection;

use super::frame::Topic;
use super::{State, segment};
use crate::{StoreError, counters, records, roster, sessions};

pub(super) const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS checkpoint (segment INTEGER NOT NULL) STRICT;
    INSERT INTO checkpoint SELECT 0 WHERE NOT EXISTS (SELECT * FROM checkpoint);";

const INTERVAL: Duration = Duration::from_secs(5);
const SEGMENT_BYTES: u64 = 8 << 20;

pub(super) struct Checkpointer {
    dir: PathBuf,
    /// The segment that the journal is writing.
    current: i64,
    last_run: Instant,
    failing: bool,
}

impl Checkpointer {
    /// Folds in all that an earlier process left, and starts a new segment.
    pub fn recover(
        dir: &Path,
        connection: &mut Connection,
        now: Timestamp,
    ) -> Result<(Self, File), StoreError> {
        fold_before(i64::MAX, dir, connection)?;
        sweep(connection, now)?;
        let current = last_folded(connection)? + 1;
        let file = segment::create(&segment::path(dir, current))?;
        Ok((Self { dir: dir.to_owned(), current, last_run: Instant::now(), failing: false }, file))
    }

    pub fn tick(&mut self, state: &State) {
        // This writes for callers that left without waiting. The journal logs its own failures.
        if state.journal.flush().is_err() {
            return;
        }
        let large = !self.failing && state.journal.segment_bytes() >= SEGMENT_BYTES;
        if large || self.last_run.elapsed() >= INTERVAL {
            self.run(state);
        }
    }

    pub fn run(&mut self, state: &State) {
        let outcome = self.checkpoint(state);
        if let (Err(error), false) = (&outcome, self.failing) {
            tracing::error!(%error, "the store cannot checkpoint, so its journal is growing");
        }
        self.failing = outcome.is_err();
        self.last_run = Instant::now();
    }

    fn checkpoint(&mut self, state: &State) -> Result<(), StoreError> {
        let began = state.clock.now();
        // While folding fails, more segments would only pile up.
        if self.failing {
            state.database.run_here(|db| fold_before(self.current, &self.dir, db))?;
        }
        if state.journal.segment_bytes() > 0 {
            let next = segment::create(&segment::path(&self.dir, self.current + 1))?;
            state.journal.switch_to(next)?;
            self.current += 1;
        }
        state.database.run_here(|connection| {
            fold_before(self.current, &self.dir, connection)?;
            sweep(connection, state.clock.now())?;
            state.roster.drop_expired();
            state.sessions.after_checkpoint(connection, state.journal.segment_start(), began)
        })
    }
}

fn fold_before(end: i64, dir: &Path, connection: &mut Connection) -> Result<(), StoreError> {
    for number in segment::list(dir)?.into_iter().filter(|number| *number < end) {
        let path = segment::path(dir, number);
        // A crash may have come between the commit and the removal.
        if number > last_folded(connection)? {
            fold(&path, number, connection)?;
        }
        fs::remove_file(&path).map_err(StoreError::file(&path))?;
    }
    Ok(())
}

fn fold(path: &Path, number: i64, connection: &mut Connection) -> Result<(), StoreError> {
    let transaction = connection.transaction()?;
    let mut hits = counters::in_sqlite::Fold::default();
    let mut notes = sessions::in_sqlite::Fold::default();
    segment::replay(path, |topic, body| match topic {
        Topic::Hits => hits.set(body),
        Topic::Reset => hits.reset(body, &transaction),
        Topic::Session => notes.add(body, &transaction),
    })?;
    hits.save(number, &transaction)?;
    notes.save(&transaction)?;
    transaction.execute("UPDATE checkpoint SET segment = ?", [number])?;
    Ok(transaction.commit()?)
}

pub(super) fn last_folded(connection: &Connection) -> Result<i64, StoreError> {
    Ok(connection.query_row("SELECT segment FROM checkpoint", [], |row| row.get(0))?)
}

fn sweep(connection: &mut Connection, now: Timestamp) -> Result<(), StoreError> {
    let transaction = connection.transaction()?;
    counters::in_sqlite::sweep(&transaction, now)?;
    records::in_sqlite::sweep(&transaction, now)?;
    roster::in_sqlite::sweep(&transaction, now)?;
    Ok(transaction.commit()?)
}
