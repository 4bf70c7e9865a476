//! Decisions as they are made, framed once for every WebSocket.
//!
//! They are read back from the audit log's file, and other nodes' from Redis, and only while someone
//! listens. So a call does nothing for its readers, and none of them can hold it up.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use chaperone_audit::{Stored, Tail};
use chaperone_engine::Engine;
use chaperone_store::Store;
use tokio::sync::{Mutex, broadcast};
use tokio::task::spawn_blocking;

use crate::fleet::events::{EVENTS, of_node};
use crate::websocket::push_text_frame;

/// A reader that is this many batches behind is dropped.
const BACKLOG: usize = 256;
const LEAST_PAUSE: Duration = Duration::from_millis(25);
/// A batch costs a write for each reader, so many readers get fewer and larger ones.
const PAUSE_EACH: Duration = Duration::from_micros(50);
const ASK_OTHERS_EVERY: Duration = Duration::from_millis(100);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(5);

pub(crate) type Batches = broadcast::Receiver<Arc<Batch>>;

pub(crate) struct Feed {
    batches: broadcast::Sender<Arc<Batch>>,
    is_following: Mutex<bool>,
    is_following_others: Mutex<bool>,
}

#[derive(Default)]
pub(crate) struct Batch {
    frames: Vec<u8>,
    /// Each event's `seq`, or its position if it is another node's, and where its frame begins.
    starts: Vec<(u64, usize)>,
    is_of_others: bool,
}

/// How far a reader's history went, in this node's log and in the other nodes' feed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Seen {
    pub own: u64,
    pub others: u64,
}

impl Default for Feed {
    fn default() -> Self {
        Self {
            batches: broadcast::Sender::new(BACKLOG),
            is_following: Mutex::new(false),
            is_following_others: Mutex::new(false),
        }
    }
}

impl Feed {
    /// Gives every decision that is made after this returns, and perhaps some from just before.
    pub async fn subscribe(self: &Arc<Self>, engine: &Engine) -> io::Result<Batches> {
        let mut is_following = self.is_following.lock().await;
        let batches = self.batches.subscribe();
        if !*is_following {
            let audit = engine.audit().clone();
            let tail = spawn_blocking(move || audit.tail()).await??;
            tokio::spawn(self.clone().follow(tail, engine.store().node().map(Into::into)));
            *is_following = true;
        }
        Ok(batches)
    }

    /// Gives the subscribers the other nodes' decisions too, at the latest from `position` on.
    pub async fn include_others(self: &Arc<Self>, store: &Store, position: u64) {
        if store.node().is_some()
            && !std::mem::replace(&mut *self.is_following_others.lock().await, true)
        {
            tokio::spawn(self.clone().follow_others(store.clone(), position));
        }
    }

    async fn follow_others(self: Arc<Self>, store: Store, mut position: u64) {
        loop {
            // An outage is logged by the store, and the position waits for its end.
            if let Ok(read) = store.posts_after(EVENTS, position).await {
                let mut batch = Batch { is_of_others: true, ..Batch::default() };
                read.posts.iter().for_each(|(position, event)| batch.push(*position, event));
                self.send(batch);
                position = read.reached;
            }
            tokio::time::sleep(ASK_OTHERS_EVERY).await;
            let mut is_following = self.is_following_others.lock().await;
            *is_following = self.batches.receiver_count() > 0;
            if !*is_following {
                return;
            }
        }
    }

    async fn follow(self: Arc<Self>, mut tail: Tail, node: Option<Arc<str>>) {
        loop {
            let (feed, node) = (self.clone(), node.clone());
            let Ok((back, has_more)) = spawn_blocking(move || {
                let has_more = feed.pass_on(&mut tail, node.as_deref());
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

    fn pass_on(&self, tail: &mut Tail, node: Option<&str>) -> io::Result<bool> {
        let mut batch = Batch::default();
        let has_more = tail.read(|record| batch.add(record, node))?;
        self.send(batch);
        Ok(has_more)
    }

    fn send(&self, batch: Batch) {
        if !batch.starts.is_empty() {
            _ = self.batches.send(Arc::new(batch));
        }
    }
}

impl Batch {
    pub fn add(&mut self, record: Stored<'_>, node: Option<&str>) {
        match node {
            _ if record.kind != "decision" => {}
            Some(node) => self.push(record.seq, &of_node(record.text, node)),
            None => self.push(record.seq, record.text),
        }
    }

    fn push(&mut self, number: u64, event: &str) {
        if let Some(fields) = event.strip_prefix('{') {
            self.starts.push((number, self.frames.len()));
            push_text_frame(&mut self.frames, [r#"{"type":"event","#, fields].concat());
        }
    }

    /// The frames of the events that the reader has not seen.
    pub fn after(&self, seen: Seen) -> &[u8] {
        let last = if self.is_of_others { seen.others } else { seen.own };
        let first = self.starts.iter().find(|(number, _)| *number > last);
        first.and_then(|(_, start)| self.frames.get(*start..)).unwrap_or_default()
    }
}
