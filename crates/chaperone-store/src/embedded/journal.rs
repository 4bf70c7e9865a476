//! Group commit: calls append to one buffer, and whichever waits first writes for them all.

use std::fs::File;
use std::io::{self, Write};
use std::mem;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::frame::{self, Topic};
use crate::StoreError;

const MAX_PENDING_BYTES: usize = 64 << 20;
const KEPT_CAPACITY: usize = 1 << 20;

/// How many bytes had been appended once some change was. The default is always written.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Position(u64);

pub(crate) struct Journal {
    pending: Mutex<Pending>,
    sink: Mutex<Sink>,
    written: AtomicU64,
    failing: AtomicBool,
}

#[derive(Default)]
struct Pending {
    frames: Vec<u8>,
    end: u64,
    closed: bool,
}

struct Sink {
    file: File,
    /// Where in the journal this file began.
    start: u64,
    /// What a failed write left over. It goes out first, so the file never has a gap.
    batch: Vec<u8>,
}

impl Journal {
    pub fn new(file: File) -> Self {
        Self {
            pending: Mutex::default(),
            sink: Mutex::new(Sink { file, start: 0, batch: Vec::new() }),
            written: AtomicU64::new(0),
            failing: AtomicBool::new(false),
        }
    }

    pub fn is_failing(&self) -> bool {
        self.failing.load(Ordering::Relaxed)
    }

    /// An error while the disk refuses writes. Ask before making a change that can be turned down.
    pub fn ready(&self) -> Result<(), StoreError> {
        if self.is_failing() { self.flush() } else { Ok(()) }
    }

    /// Queues a change. Call it under the lock that guards the change in memory, so that the
    /// journal has them in the same order. A queued change is written even after a failure.
    pub fn append(&self, topic: Topic, body: &[u8]) -> Result<Position, StoreError> {
        let mut pending = self.pending.lock();
        let before = pending.frames.len();
        if pending.closed {
            return Err(StoreError::Closed);
        }
        if before + body.len() > MAX_PENDING_BYTES {
            return Err(StoreError::Full("unwritten changes"));
        }
        frame::write(&mut pending.frames, topic, body);
        pending.end += (pending.frames.len() - before) as u64;
        Ok(Position(pending.end))
    }

    /// Returns once the operating system has everything up to `position`.
    pub async fn written(&self, position: Position) -> Result<(), StoreError> {
        let done = || self.written.load(Ordering::Acquire) >= position.0;
        if done() {
            return Ok(());
        }
        // The other calls that are ready on this thread append now, and share the write.
        tokio::task::yield_now().await;
        if done() {
            return Ok(());
        }
        self.flush().or_else(|error| if done() { Ok(()) } else { Err(error) })
    }

    pub fn flush(&self) -> Result<(), StoreError> {
        self.drain(&mut self.sink.lock())
    }

    /// The bytes of frames in the current file.
    pub fn segment_bytes(&self) -> u64 {
        let sink = self.sink.lock();
        self.written.load(Ordering::Acquire) - sink.start
    }

    /// Everything up to here is in earlier files.
    pub fn segment_start(&self) -> Position {
        Position(self.sink.lock().start)
    }

    /// Goes on in another file, leaving the current one whole.
    pub fn switch_to(&self, file: File) -> Result<(), StoreError> {
        let mut sink = self.sink.lock();
        self.drain(&mut sink)?;
        sink.start = self.written.load(Ordering::Acquire);
        sink.file = file;
        Ok(())
    }

    pub fn close(&self) {
        self.pending.lock().closed = true;
        // Whoever waits for these changes is told of a failure by their own flush.
        let _ = self.flush();
    }

    fn drain(&self, sink: &mut Sink) -> Result<(), StoreError> {
        let outcome = self.write_batch(sink).and_then(|()| {
            mem::swap(&mut sink.batch, &mut self.pending.lock().frames);
            self.write_batch(sink)
        });
        match (&outcome, self.failing.swap(outcome.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::error!(%error, "the store's journal cannot be written"),
            (Ok(()), true) => tracing::info!("the store's journal can be written again"),
            _ => {}
        }
        outcome.map_err(StoreError::Journal)
    }

    fn write_batch(&self, sink: &mut Sink) -> io::Result<()> {
        while !sink.batch.is_empty() {
            match sink.file.write(&sink.batch) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => {
                    sink.batch.drain(..count);
                    self.written.fetch_add(count as u64, Ordering::Release);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        sink.batch.shrink_to(KEPT_CAPACITY);
        Ok(())
    }
}
