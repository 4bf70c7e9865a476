//! Sends spans to the collector in batches. When it cannot keep up, spans are dropped and counted.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use chaperone_policy::Tracing;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{Span, otlp};
use crate::{LazyClient, Page};

const MAX_QUEUED_REQUESTS: usize = 2048;
const BATCH_SPANS: usize = 2048;
const BATCH_TIME: Duration = Duration::from_millis(500);
const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_millis(500), Duration::from_secs(2)];
const FLUSH_TIME: Duration = Duration::from_secs(3);

pub struct Tracer(Queue);

#[derive(Clone)]
pub(super) struct Queue {
    items: mpsc::Sender<Item>,
    tally: Arc<Tally>,
}

#[derive(Default)]
struct Tally {
    exported: AtomicU64,
    failed: AtomicU64,
    dropped: AtomicU64,
}

enum Item {
    Spans(Arc<Tracing>, Vec<Span>),
    Flush(oneshot::Sender<()>),
}

impl Tracer {
    /// The exporter runs on the runtime that this is called on, and sleeps while tracing is off.
    pub fn start(client: LazyClient) -> Self {
        let ((items, queued), tally) = (mpsc::channel(MAX_QUEUED_REQUESTS), Arc::default());
        tokio::spawn(export(queued, client, Arc::clone(&tally)));
        Self(Queue { items, tally })
    }

    pub(super) fn queue(&self) -> Queue {
        self.0.clone()
    }

    /// Waits until what is queued has been sent, but not long for a collector that is down.
    pub async fn flush(&self) {
        let (done, is_done) = oneshot::channel();
        let flushed = async {
            _ = self.0.items.send(Item::Flush(done)).await;
            _ = is_done.await;
        };
        if timeout(FLUSH_TIME, flushed).await.is_err() {
            tracing::warn!("the last spans did not reach the collector");
        }
    }

    pub fn write(&self, page: &mut Page) {
        let Tally { exported, failed, dropped } = &*self.0.tally;
        let counts = [("exported", exported), ("failed", failed), ("dropped", dropped)];
        let counts = counts.map(|(outcome, count)| (outcome, count.load(Relaxed)));
        page.counts("gateway_spans", "Spans, by what became of them.", "outcome", counts);
    }
}

impl Queue {
    pub fn push(&self, settings: &Arc<Tracing>, spans: Vec<Span>) {
        let count = spans.len();
        if self.items.try_send(Item::Spans(settings.clone(), spans)).is_err() {
            self.count_dropped(count);
        }
    }

    pub fn count_dropped(&self, spans: usize) {
        self.tally.dropped.fetch_add(spans as u64, Relaxed);
    }
}

async fn export(mut queued: mpsc::Receiver<Item>, client: LazyClient, tally: Arc<Tally>) {
    let mut next = queued.recv().await;
    while let Some(item) = next.take() {
        match item {
            Item::Flush(done) => _ = done.send(()),
            Item::Spans(settings, mut batch) => {
                next = fill(&mut batch, &settings, &mut queued).await;
                let count = batch.len() as u64;
                let outcome = match send(&client, &settings, batch).await {
                    Ok(()) => &tally.exported,
                    Err(error) => {
                        tracing::warn!(spans = count, error, "spans did not reach the collector");
                        &tally.failed
                    }
                };
                outcome.fetch_add(count, Relaxed);
            }
        }
        if next.is_none() {
            next = queued.recv().await;
        }
    }
}

/// Gives the item that ended the batch early: a flush, or spans from after a reload.
async fn fill(
    batch: &mut Vec<Span>,
    settings: &Arc<Tracing>,
    queued: &mut mpsc::Receiver<Item>,
) -> Option<Item> {
    let deadline = Instant::now() + BATCH_TIME;
    while batch.len() < BATCH_SPANS {
        match timeout_at(deadline, queued.recv()).await.ok()?? {
            Item::Spans(own, spans) if Arc::ptr_eq(&own, settings) => batch.extend(spans),
            other => return Some(other),
        }
    }
    None
}

async fn send(client: &LazyClient, settings: &Tracing, spans: Vec<Span>) -> Result<(), String> {
    let (body, mut problem) = (otlp::encode(&settings.service_name, spans), String::new());
    for pause in PAUSES {
        sleep(pause).await;
        let request = client
            .get()?
            .post(settings.url.clone())
            .headers(settings.headers.clone())
            .header("content-type", "application/x-protobuf");
        match request.body(body.clone()).send().await.map(|answer| answer.status().as_u16()) {
            Ok(200..300) => return Ok(()),
            // The statuses that OTLP lets a client retry.
            Ok(status @ (429 | 502..=504)) => problem = format!("status {status}"),
            Ok(status) => return Err(format!("status {status}")),
            Err(error) => problem = error.without_url().to_string(),
        }
    }
    Err(problem)
}
