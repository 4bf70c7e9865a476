use std::cell::Cell;
use std::fmt;
use std::io;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde::Serialize;

use crate::files::Lock;
use crate::log::Log;
use crate::succession::Line;
use crate::{AuditError, Kind, Receipt, Stored, Tail, fields, history};

const WRITE_EVERY: Duration = Duration::from_millis(10);
const CHECK_FILE_EVERY: Duration = Duration::from_millis(100);
const KEPT_SCRATCH_BYTES: usize = 64 << 10;

thread_local! {
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// The audit log, open for writing. Clones share it, on any thread and any runtime.
#[derive(Clone)]
pub struct Audit(Arc<Open>);

struct Open {
    log: Arc<Log>,
    fsync: bool,
    /// The member that names the tenant, with the comma before it.
    tag: OnceLock<String>,
    /// Retention drops no record after this one.
    droppable: AtomicU64,
    /// Calls queue here and not on the blocking pool, and one sync serves all that are queued.
    sync_turn: tokio::sync::Mutex<()>,
    // Dropped in this order: the lock must outlive all that writes.
    _chores: [Chore; 2],
    lock: Lock,
}

impl Audit {
    /// Goes on from the last record in `dir`. With `fsync`, [`Audit::written`] waits for the disk.
    pub fn open(dir: &Path, fsync: bool) -> Result<Self, AuditError> {
        let lock = Lock::take(dir)?;
        let log = Arc::new(Log::open(dir)?);
        // Two threads, because changing files waits for the disk and writing must not.
        let chores = [
            Chore::start("audit-write", WRITE_EVERY, &log, write_unawaited)?,
            Chore::start("audit-files", CHECK_FILE_EVERY, &log, change_file)?,
        ];
        Ok(Self(Arc::new(Open {
            log,
            fsync,
            tag: OnceLock::new(),
            droppable: AtomicU64::new(u64::MAX),
            sync_turn: Default::default(),
            _chores: chores,
            lock,
        })))
    }

    /// Adds a record to the chain. It reaches the operating system within about 20 ms, or sooner
    /// if someone waits for it.
    ///
    /// `record` must serialise as an object, with no field named `v`, `seq`, `kind`, `prev` or
    /// `hash`.
    pub fn append(&self, kind: Kind, record: &impl Serialize) -> Result<Receipt, AuditError> {
        let mut scratch = SCRATCH.take();
        let fields = fields::serialise(record, self.0.tag.get(), &mut scratch);
        let receipt = fields.and_then(|text| self.0.log.append(kind, text));
        if scratch.capacity() <= KEPT_SCRATCH_BYTES {
            SCRATCH.set(scratch);
        }
        receipt
    }

    /// Returns once the record would outlive `kill -9`.
    ///
    /// After an error the record keeps its place in the chain, and is written when the disk allows.
    pub async fn with_the_system(&self, receipt: Receipt) -> Result<(), AuditError> {
        let log = &self.0.log;
        if let Some((successor, number)) = log.passed_on(receipt) {
            return Box::pin(successor.written(Some(number))).await;
        }
        if !log.is_written(receipt) {
            // The other calls that are ready on this thread append now, and share the write.
            tokio::task::yield_now().await;
        }
        if !log.is_written(receipt)
            && let outcome = log.write()
            && !log.is_written(receipt)
        {
            return outcome.and(Err(AuditError::Write(io::Error::other("it was handed over"))));
        }
        Ok(())
    }

    /// The same, and with `fsync` the record would outlive a power cut as well.
    pub async fn written(&self, receipt: Receipt) -> Result<(), AuditError> {
        let log = &self.0.log;
        self.with_the_system(receipt).await?;
        if !self.0.fsync || log.passed_on(receipt).is_some() {
            return Ok(());
        }
        let _turn = self.0.sync_turn.lock().await;
        if log.is_synced(receipt) {
            return Ok(());
        }
        let log = Arc::clone(log);
        let synced = tokio::task::spawn_blocking(move || log.sync()).await;
        synced.map_err(|error| AuditError::Sync(io::Error::other(error)))?
    }

    /// Writes and syncs every record so far. It blocks, and logs a failure.
    pub fn flush(&self) {
        if let Err(error) = self.0.log.write().and_then(|()| self.0.log.sync()) {
            tracing::error!(%error, "the last audit records may be lost");
        }
    }

    /// Flushes for shutdown. No new file is begun after this, so the folder can be removed.
    pub fn close(&self) {
        self.0.log.close();
        self.flush();
    }

    /// Lets go of the folder. Records go on `line` from now on, to the process that has it.
    pub fn hand_over(&self, line: Line) {
        self.0.log.hand_over(line);
        self.flush();
        self.0.lock.release();
    }

    /// False from a failed write until the next one that succeeds, which is tried by itself.
    pub fn is_ready(&self) -> bool {
        !self.0.log.is_failing()
    }

    /// The lines of the latest decisions, newest first: up to 1,000, within 8 MiB.
    pub fn recent(&self, limit: usize) -> Vec<String> {
        let lines = self.0.log.recent(limit).into_iter();
        lines.filter_map(|line| String::from_utf8(line).ok()).collect()
    }

    /// Visits the records whose `seq` is below `before`, newest first, until `visit` breaks.
    /// It reads the files, so it blocks.
    pub fn history(
        &self,
        before: u64,
        visit: impl FnMut(Stored<'_>) -> ControlFlow<()>,
    ) -> io::Result<ControlFlow<()>> {
        write_unawaited(&self.0.log);
        history::backwards(&self.0.log.dir, before, visit)
    }

    /// Gives each record from now on the field `tenant`.
    pub fn tag(&self, tenant: &str) {
        self.0.tag.get_or_init(|| format!(r#","tenant":{}"#, serde_json::Value::from(tenant)));
    }

    pub fn folder(&self) -> &Path {
        &self.0.log.dir
    }

    pub fn last_seq(&self) -> u64 {
        self.0.log.head().seq
    }

    /// Keeps retention away from the records after `seq`, which a sink still needs.
    pub fn keep_after(&self, seq: u64) {
        self.0.droppable.store(seq, Ordering::Release);
    }

    pub(crate) fn may_drop(&self, seq: u64) -> bool {
        seq <= self.0.droppable.load(Ordering::Acquire)
    }

    pub(crate) fn log(&self) -> &Log {
        &self.0.log
    }

    /// Gives the records that reach the files from now on.
    pub fn tail(&self) -> io::Result<Tail> {
        Tail::at_end(&self.0.log.dir)
    }
}

impl fmt::Debug for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Audit").field("fsync", &self.0.fsync).finish_non_exhaustive()
    }
}

fn write_unawaited(log: &Log) {
    // The log reports when it starts to fail and when it recovers, and `append` tells the callers.
    let _ = log.write();
}

fn change_file(log: &Log) {
    if log.needs_new_file()
        && let Err(error) = log.start_file()
    {
        tracing::debug!(%error, "the audit log goes on in its current file");
    }
}

/// A thread that does one job at intervals, and once more when it is dropped.
struct Chore(Option<(mpsc::SyncSender<()>, JoinHandle<()>)>);

impl Chore {
    fn start(
        name: &str,
        interval: Duration,
        log: &Arc<Log>,
        job: fn(&Log),
    ) -> Result<Self, AuditError> {
        let log = Arc::clone(log);
        let (stop, stopped) = mpsc::sync_channel(0);
        let run = move || {
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                job(&log);
            }
            job(&log);
        };
        let thread = thread::Builder::new().name(name.into()).spawn(run);
        Ok(Self(Some((stop, thread.map_err(AuditError::Thread)?))))
    }
}

impl Drop for Chore {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            if thread.join().is_err() {
                tracing::error!("a thread of the audit log ended early");
            }
        }
    }
}
