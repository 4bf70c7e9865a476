//! A log that has been handed over in an upgrade. The records of the calls that are still in flight
//! go to the new process, which alone extends the chain.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::{Notify, mpsc, oneshot, watch};

use crate::{Audit, AuditError, Kind};

const MAX_WAITING_BYTES: usize = 64 << 20;

/// Carries each batch to [`Audit::answer`] in the new process, and brings back what that gives.
pub(crate) type Line = mpsc::Sender<(Value, oneshot::Sender<Result<Value, String>>)>;

/// Each record's kind, and its text between the braces.
type Batch = Vec<(Kind, String)>;

pub(crate) struct Successor {
    /// The last record that this process chained itself.
    last_own: u64,
    waiting: Mutex<Waiting>,
    has_more: Notify,
    progress: watch::Sender<Progress>,
}

struct Waiting {
    batch: Batch,
    bytes: usize,
    /// The numbers of receipts go on from the chain's, but are no longer those of the records.
    last: u64,
}

#[derive(Clone, Copy)]
struct Progress {
    done: u64,
    last_failed: u64,
}

impl Successor {
    pub fn start(line: Line, last: u64) -> Arc<Self> {
        let successor = Arc::new(Self {
            last_own: last,
            waiting: Mutex::new(Waiting { batch: Vec::new(), bytes: 0, last }),
            has_more: Notify::new(),
            progress: watch::Sender::new(Progress { done: last, last_failed: 0 }),
        });
        tokio::spawn(successor.clone().send_batches(line));
        successor
    }

    pub fn has(&self, number: u64) -> bool {
        number > self.last_own
    }

    pub fn append(&self, kind: Kind, fields: &[u8]) -> Result<u64, AuditError> {
        let mut waiting = self.waiting.lock();
        if waiting.bytes > MAX_WAITING_BYTES {
            return Err(not_taken());
        }
        waiting.batch.push((kind, String::from_utf8_lossy(fields).into()));
        waiting.bytes += fields.len();
        waiting.last += 1;
        self.has_more.notify_one();
        Ok(waiting.last)
    }

    /// Without a number, it waits for all so far.
    pub async fn written(&self, number: Option<u64>) -> Result<(), AuditError> {
        let number = number.unwrap_or_else(|| self.waiting.lock().last);
        match self.progress.subscribe().wait_for(|progress| progress.done >= number).await {
            Ok(progress) if progress.last_failed < number.max(1) => Ok(()),
            _ => Err(not_taken()),
        }
    }

    async fn send_batches(self: Arc<Self>, line: Line) {
        loop {
            self.has_more.notified().await;
            let (batch, done) = {
                let mut waiting = self.waiting.lock();
                waiting.bytes = 0;
                (std::mem::take(&mut waiting.batch), waiting.last)
            };
            let sending = async {
                let (reply, answer) = oneshot::channel();
                line.send((serde_json::to_value(batch).ok()?, reply)).await.ok()?;
                answer.await.ok()?.ok()
            };
            let failed = if sending.await.is_some() { 0 } else { done };
            self.progress.send_modify(|progress| {
                *progress = Progress { done, last_failed: progress.last_failed.max(failed) };
            });
        }
    }
}

impl Audit {
    /// Writes a batch of the log that this one took over from.
    pub async fn answer(&self, batch: Value) -> Result<Value, String> {
        let batch: Batch = serde_json::from_value(batch).or(Err("the records cannot be read"))?;
        let mut last = None;
        for (kind, fields) in batch {
            last = Some(self.log().append(kind, fields.as_bytes()).map_err(|e| e.to_string())?);
        }
        if let Some(last) = last {
            self.written(last).await.map_err(|error| error.to_string())?;
        }
        Ok(Value::Null)
    }

    /// After a hand-over, waits until the new process has every record.
    pub async fn passed_on(&self) -> Result<(), AuditError> {
        match self.log().successor() {
            Some(successor) => successor.written(None).await,
            None => Ok(()),
        }
    }
}

fn not_taken() -> AuditError {
    AuditError::Write(io::Error::other("the process that took over does not take the record"))
}
