//! The records after a cursor, in batches, across rotation and compression. It blocks.

use std::io;
use std::path::Path;

use chaperone_audit::Tail;

use crate::record::Record;
use crate::state::Cursor;

/// With one more read of the log, a batch stays well below the 4 MiB that collectors take.
const BATCH_BYTES: usize = 512 << 10;

pub(crate) struct Follower {
    tail: Tail,
    after: u64,
}

impl Follower {
    /// If the log is not the one that `cursor` was in, it starts from the oldest record.
    pub fn after(log: &Path, cursor: &Cursor) -> io::Result<Self> {
        let mut after = cursor.seq;
        if after > 0 && !holds(log, cursor)? {
            tracing::warn!(seq = after, "a sink's cursor is not in this log, so it starts again");
            after = 0;
        }
        Ok(Self { tail: Tail::before(log, after + 1)?, after })
    }

    /// Also gives how many records before and among these the log should have, and has not.
    pub fn next_batch(&mut self) -> io::Result<(Vec<Record>, u64)> {
        let (mut batch, mut bytes, mut missing) = (Vec::new(), 0, 0);
        while bytes < BATCH_BYTES {
            let mut has_read = false;
            let has_more = self.tail.read(|stored| {
                has_read = true;
                if stored.seq > self.after
                    && let Some(record) = Record::of(stored)
                {
                    // What retention dropped before the sink was added is not missing.
                    missing += if self.after > 0 { record.seq - self.after - 1 } else { 0 };
                    (self.after, bytes) = (record.seq, bytes + record.text.len());
                    batch.push(record);
                }
            })?;
            if !has_more && !has_read {
                break;
            }
        }
        // A sink must never be ahead of what a power cut leaves of the log.
        if !batch.is_empty() {
            self.tail.sync()?;
        }
        Ok((batch, missing))
    }
}

/// A record that retention has dropped, or that is damaged, counts as held.
fn holds(log: &Path, cursor: &Cursor) -> io::Result<bool> {
    let mut tail = Tail::before(log, cursor.seq)?;
    if tail.first_seq() > cursor.seq {
        return Ok(true);
    }
    loop {
        let (mut has_read, mut verdict) = (false, None);
        let has_more = tail.read(|stored| {
            has_read = true;
            if stored.seq >= cursor.seq {
                let ending = format!("{}\"}}", cursor.hash);
                verdict.get_or_insert(stored.seq > cursor.seq || stored.text.ends_with(&ending));
            }
        })?;
        if verdict.is_some() || !has_read && !has_more {
            return Ok(verdict.unwrap_or(false));
        }
    }
}

/// Follows a log from the runtime, reading on the blocking pool.
#[derive(Default)]
pub(crate) struct Batches(Option<Follower>);

impl Batches {
    /// After this, the next batch follows the cursor again.
    pub fn rewind(&mut self) {
        self.0 = None;
    }

    pub async fn next(
        &mut self,
        log: &Path,
        cursor: &Cursor,
    ) -> Result<(Vec<Record>, u64), crate::SinkError> {
        let (follower, folder, cursor) = (self.0.take(), log.to_owned(), cursor.clone());
        let read = tokio::task::spawn_blocking(move || {
            let mut follower = follower.map_or_else(|| Follower::after(&folder, &cursor), Ok)?;
            follower.next_batch().map(|batch| (follower, batch))
        });
        let (follower, batch) = read.await?.map_err(crate::SinkError::file(log))?;
        self.0 = Some(follower);
        Ok(batch)
    }
}
