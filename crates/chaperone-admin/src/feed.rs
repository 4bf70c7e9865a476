//! Decisions as they are made, framed once for every WebSocket.
//!
//! They are read back from the audit log's file, and only while someone listens. So a call does
//! nothing for its readers, and none of them can hold it up.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use chaperone_audit::{Audit, Stored, Tail};
use tokio::sync::{Mutex, broadcast};
use tokio::task::spawn_blocking;

use crate::websocket::push_text_frame;

/// A reader that is this many batches behind is dropped.
const BACKLOG: usize = 256;
const LEAST_PAUSE: Duration = Duration::from_millis(25);
/// A batch costs a write for each reader, so many readers get fewer and larger ones.
const PAUSE_EACH: Duration = Duration::from_micros(50);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(5);

pub(crate) type Batches = broadcast::Receiver<Arc<Batch>>;

pub(crate) struct Feed {
    batches: broadcast::Sender<Arc<Batch>>,
    is_following: Mutex<bool>,
}

#[derive(Default)]
pub(crate) struct Batch {
    frames: Vec<u8>,
    /// Each event's `seq`, and where its frame begins.
    starts: Vec<(u64, usize)>,
}

impl Default for Feed {
    fn default() -> Self {
        Self { batches: broadcast::Sender::new(BACKLOG), is_following: Mutex::new(false) }
    }
}

impl Feed {
    /// Gives every decision that is made after this returns, and perhaps some from just before.
    pub async fn subscribe(self: &Arc<Self>, audit: &Audit) -> io::Result<Batches> {
        let mut is_following = self.is_following.lock().await;
        let batches = self.batches.subscribe();
        if !*is_following {
            let audit = audit.clone();
            let tail = spawn_blocking(move || audit.tail()).await??;
            tokio::spawn(self.clone().follow(tail));
            *is_following = true;
        }
        Ok(batches)
    }

    async fn follow(self: Arc<Self>, mut tail: Tail) {
        loop {
            let feed = self.clone();
            let Ok((back, has_more)) = spawn_blocking(move || {
                let has_more = feed.pass_on(&mut tail);
                (tail, has_more)
            })
            .await
            else {
                return;
            };
            tail = back;
            let mut is_following = self.is_following.lock().await;
            let readers = u32::try_from(self.batches.receiver_count()).unwrap_or(u32::MAX);
            *is_following = readers > 0;
            drop(is_following);
            match has_more {
                _ if readers == 0 => return,
                Ok(true) => {}
                Ok(false) => tokio::time::sleep(LEAST_PAUSE.max(PAUSE_EACH * readers)).await,
                Err(error) => {
                    tracing::warn!(%error, "live events cannot be read from the audit log");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
    }

    fn pass_on(&self, tail: &mut Tail) -> io::Result<bool> {
        let mut batch = Batch::default();
        let has_more = tail.read(|record| batch.add(record))?;
        if !batch.starts.is_empty() {
            _ = self.batches.send(Arc::new(batch));
        }
        Ok(has_more)
    }
}

impl Batch {
    pub fn add(&mut self, record: Stored<'_>) {
        if let Some(fields) = record.text.strip_prefix('{').filter(|_| record.kind == "decision") {
            self.starts.push((record.seq, self.frames.len()));
            push_text_frame(&mut self.frames, [r#"{"type":"event","#, fields].concat());
        }
    }

    /// The frames of the events that follow `seq`.
    pub fn after(&self, seq: u64) -> &[u8] {
        let first = self.starts.iter().find(|(own, _)| *own > seq);
        first.and_then(|(_, start)| self.frames.get(*start..)).unwrap_or_default()
    }
}
