//! The open log. Records join the chain in a buffer, and one write carries all that are there.
//!
//! Locks are taken in the order `syncing`, `output`, `chain`.

use std::fs::File;
use std::io::{self, Write};
use std::mem;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use chaperone_call::Timestamp;
use parking_lot::Mutex;

use crate::line::{Head, Kind};
use crate::recent::Recent;
use crate::resume::{Resumed, resume};
use crate::succession::{Line, Successor};
use crate::{AuditError, files};

pub(crate) const FILE_BYTES: u64 = 64 << 20;

/// With this much in the buffer, whoever appends next writes it first.
const BUFFER_BYTES: usize = 1 << 20;

/// Names a record to wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receipt {
    seq: u64,
}

pub(crate) struct Log {
    pub dir: PathBuf,
    chain: Mutex<Chain>,
    output: Mutex<Output>,
    /// The last record that the operating system has.
    written: AtomicU64,
    /// The last record that the disk has.
    synced: AtomicU64,
    syncing: Mutex<()>,
    failing: AtomicBool,
    closed: AtomicBool,
    file_bytes: AtomicU64,
    /// The number in the open file's name.
    file_starts_at: AtomicU64,
    /// Set under the lock of `chain`, which then grows no more.
    successor: OnceLock<Arc<Successor>>,
}

struct Chain {
    head: Head,
    buffer: Vec<u8>,
    recent: Recent,
}

struct Output {
    file: Arc<File>,
    /// Lines on their way out. What a failed write leaves here goes first when writing resumes,
    /// which completes a half-written line.
    batch: Vec<u8>,
    batch_ends_at: u64,
}

impl Log {
    pub fn open(dir: &Path) -> Result<Self, AuditError> {
        let Resumed { head, recent, path } = resume(dir)?;
        let file = files::open_private(&path).map_err(AuditError::file(&path))?;
        files::sync_names(dir).map_err(AuditError::file(dir))?;
        let output = Output { file: Arc::new(file), batch: Vec::new(), batch_ends_at: head.seq };
        Ok(Self {
            dir: dir.to_owned(),
            chain: Mutex::new(Chain { head, buffer: Vec::new(), recent }),
            output: Mutex::new(output),
            written: AtomicU64::new(head.seq),
            synced: AtomicU64::new(0),
            syncing: Mutex::new(()),
            failing: AtomicBool::new(false),
            closed: AtomicBool::new(false),
            successor: OnceLock::new(),
            file_bytes: AtomicU64::new(FILE_BYTES),
            file_starts_at: AtomicU64::new(files::first_seq(&path).unwrap_or(1)),
        })
    }

    pub fn append(&self, kind: Kind, fields: &[u8]) -> Result<Receipt, AuditError> {
        let mut chain = self.chain.lock();
        if chain.buffer.len() >= BUFFER_BYTES || self.failing.load(Ordering::Relaxed) {
            drop(chain);
            self.write()?;
            chain = self.chain.lock();
        }
        if let Some(successor) = self.successor() {
            return successor.append(kind, fields).map(|seq| Receipt { seq });
        }
        let Chain { head, buffer, recent } = &mut *chain;
        let start = buffer.len();
        head.extend(buffer, kind, fields);
        if kind == Kind::Decision {
            recent.push(buffer.get(start..).unwrap_or_default().trim_ascii_end());
        }
        Ok(Receipt { seq: head.seq })
    }

    /// Writes what it has, and never anything more: that would fork the chain.
    pub fn hand_over(&self, line: Line) {
        self.close();
        let mut output = self.output.lock();
        let chain = self.chain.lock();
        self.successor.get_or_init(|| Successor::start(line, chain.head.seq));
        drop(chain);
        if self.drain(&mut output).is_err() {
            // They are still not written, for whoever waits.
            output.batch_ends_at = self.written.load(Ordering::Acquire);
            output.batch.clear();
            let mut chain = self.chain.lock();
            chain.buffer.clear();
            chain.head.seq = output.batch_ends_at;
        }
    }

    pub fn successor(&self) -> Option<&Successor> {
        self.successor.get().map(Arc::as_ref)
    }

    /// The successor and its number for the record, if the record went there.
    pub fn passed_on(&self, receipt: Receipt) -> Option<(&Successor, u64)> {
        let successor = self.successor().filter(|successor| successor.has(receipt.seq))?;
        Some((successor, receipt.seq))
    }

    pub fn is_failing(&self) -> bool {
        self.failing.load(Ordering::Relaxed)
    }

    pub fn recent(&self, limit: usize) -> Vec<Vec<u8>> {
        self.chain.lock().recent.latest(limit)
    }

    pub fn head(&self) -> Head {
        self.chain.lock().head
    }

    pub fn limit_files_to(&self, bytes: u64) {
        self.file_bytes.store(bytes, Ordering::Relaxed);
    }

    pub fn file_starts_at(&self) -> u64 {
        self.file_starts_at.load(Ordering::Acquire)
    }

    /// When the open file last changed.
    pub fn last_written(&self) -> Option<Timestamp> {
        let file = Arc::clone(&self.output.lock().file);
        let seconds = u64::try_from(file.metadata().ok()?.mtime()).ok()?;
        Some(Timestamp(seconds.saturating_mul(1000)))
    }

    pub fn is_written(&self, receipt: Receipt) -> bool {
        self.written.load(Ordering::Acquire) >= receipt.seq
    }

    pub fn is_synced(&self, receipt: Receipt) -> bool {
        self.synced.load(Ordering::Acquire) >= receipt.seq
    }

    /// Hands every record so far to the operating system.
    pub fn write(&self) -> Result<(), AuditError> {
        self.drain(&mut self.output.lock())
    }

    /// Waits for the disk to have every record that is written.
    pub fn sync(&self) -> Result<(), AuditError> {
        let _turn = self.syncing.lock();
        let written = self.written.load(Ordering::Acquire);
        let file = Arc::clone(&self.output.lock().file);
        file.sync_data().map_err(AuditError::Sync)?;
        self.synced.store(written, Ordering::Release);
        Ok(())
    }

    /// The file is full, or someone has deleted it and nobody could read what goes into it.
    pub fn needs_new_file(&self) -> bool {
        let file = Arc::clone(&self.output.lock().file);
        let limit = self.file_bytes.load(Ordering::Relaxed);
        file.metadata().is_ok_and(|file| file.len() >= limit || file.nlink() == 0)
            && !self.closed.load(Ordering::Acquire)
    }

    pub fn close(&self) {
        self.closed.store(true, Ordering::Release);
    }

    /// Goes on in a new file. The old one is synced on both sides of the change, so that a power
    /// cut has only a moment in which to leave a gap between the two.
    pub fn start_file(&self) -> Result<(), AuditError> {
        self.sync()?;
        let _no_other_sync = self.syncing.lock();
        files::create_dir(&self.dir)?;
        let old = {
            let mut output = self.output.lock();
            if self.successor().is_some() {
                return Ok(());
            }
            self.drain(&mut output)?;
            let first_seq = output.batch_ends_at.saturating_add(1);
            let path = files::path(&self.dir, first_seq);
            let file = files::open_private(&path).map_err(AuditError::file(&path))?;
            self.file_starts_at.store(first_seq, Ordering::Release);
            mem::replace(&mut output.file, Arc::new(file))
        };
        old.sync_data().and_then(|()| files::sync_names(&self.dir)).map_err(AuditError::Sync)
    }

    fn drain(&self, output: &mut Output) -> Result<(), AuditError> {
        let outcome = self.write_batch(output).and_then(|()| {
            let mut chain = self.chain.lock();
            mem::swap(&mut output.batch, &mut chain.buffer);
            output.batch_ends_at = chain.head.seq;
            drop(chain);
            self.write_batch(output)
        });
        let was_failing = self.failing.swap(outcome.is_err(), Ordering::Relaxed);
        match &outcome {
            Err(error) if !was_failing => tracing::error!(%error, "cannot write the audit log"),
            Ok(()) if was_failing => tracing::info!("the audit log can be written again"),
            _ => {}
        }
        outcome.map_err(AuditError::Write)
    }

    fn write_batch(&self, output: &mut Output) -> io::Result<()> {
        let mut rest = output.batch.as_slice();
        let outcome = loop {
            if rest.is_empty() {
                break Ok(());
            }
            match (&*output.file).write(rest) {
                Ok(0) => break Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => rest = rest.get(count..).unwrap_or_default(),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => break Err(error),
            }
        };
        let lines_left = memchr::memchr_iter(b'\n', rest).count() as u64;
        self.written.store(output.batch_ends_at.saturating_sub(lines_left), Ordering::Release);
        let sent = output.batch.len() - rest.len();
        output.batch.drain(..sent);
        output.batch.shrink_to(2 * BUFFER_BYTES);
        outcome
    }
}
