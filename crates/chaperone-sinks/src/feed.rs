//! Keeps one sink up with the log, whatever kind it is.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::record::Record;
use crate::state::Cursor;
use crate::{SinkError, Sinks};

const POLL: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    GoOn,
    /// End once the sink has all there is, or fails.
    Finish,
    /// End once the batch under way has its answer.
    Halt,
}

pub(crate) trait Sink: Send + 'static {
    /// Names where the records go, with no secret in it.
    fn place(&self) -> String;

    /// Delivers some of what follows `cursor`. `None` if nothing is waiting.
    fn deliver(
        &mut self,
        cursor: &Cursor,
    ) -> impl Future<Output = Result<Option<Delivered>, SinkError>> + Send;
}

pub(crate) struct Delivered {
    pub seq: u64,
    pub hash: String,
    /// Records up to `seq` that the log could not give, or that the sink turned down for good.
    pub lost: u64,
}

impl Delivered {
    pub fn up_to(last: &Record, lost: u64) -> Self {
        Self { seq: last.seq, hash: last.hash().into(), lost }
    }
}

pub(crate) struct Feed<S> {
    sinks: Arc<Sinks>,
    name: &'static str,
    sink: S,
    cursor: Cursor,
    is_saved: bool,
}

impl<S: Sink> Feed<S> {
    pub fn new(sinks: &Arc<Sinks>, name: &'static str, sink: S) -> Result<Self, SinkError> {
        let place = format!("{:.16}", blake3::hash(sink.place().as_bytes()).to_hex().as_str());
        let kept = sinks.state.read::<Cursor>(name)?.filter(|cursor| cursor.place == place);
        let cursor = kept.unwrap_or(Cursor { place, ..Cursor::default() });
        sinks.report(name, |status| status.delivered_seq = cursor.seq);
        Ok(Self { sinks: sinks.clone(), name, sink, cursor, is_saved: true })
    }

    pub async fn run(mut self, mut orders: watch::Receiver<Order>) {
        let mut pause = POLL;
        loop {
            let is_last = match *orders.borrow() {
                Order::Halt => return,
                order => order == Order::Finish,
            };
            let outcome = self.step().await;
            self.sinks.note_outcome(self.name, outcome.as_ref().err());
            pause = if outcome.is_ok() { POLL } else { (pause * 2).min(MAX_PAUSE) };
            match outcome {
                // Under load a short wait makes for larger batches, and fewer syncs of the disk.
                Ok(true) if is_last || self.sinks.is_far_behind(self.name) => {}
                _ if is_last => return,
                _ => _ = tokio::time::timeout(pause, orders.changed()).await,
            }
        }
    }

    /// Says whether it delivered anything.
    async fn step(&mut self) -> Result<bool, SinkError> {
        // While the cursor cannot be saved nothing more is sent, so a crash repeats one batch.
        self.save().await?;
        let Some(Delivered { seq, hash, lost }) = self.sink.deliver(&self.cursor).await? else {
            return Ok(false);
        };
        (self.cursor.seq, self.cursor.hash, self.is_saved) = (seq, hash, false);
        if lost > 0 {
            tracing::error!(sink = self.name, lost, seq, "records will never reach this sink");
            self.sinks.report(self.name, |status| status.lost += lost);
        }
        self.save().await.map(|()| true)
    }

    async fn save(&mut self) -> Result<(), SinkError> {
        if !self.is_saved {
            self.sinks.state.write(self.name, &self.cursor).await?;
            self.is_saved = true;
            self.sinks.note_delivery(self.name, self.cursor.seq);
        }
        Ok(())
    }
}
