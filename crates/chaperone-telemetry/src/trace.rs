//! The spans of one request. They are gathered as it goes, and queued together when it ends.
//!
//! The messages are those of `opentelemetry-proto`. The SDK is not used: it fixes its endpoint and
//! sampler at start, where a reload must change them, and it makes a context for unsampled calls too.

mod context;
mod export;
mod otlp;

use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chaperone_policy::Tracing;
use parking_lot::Mutex;

use context::Context;
use export::Queue;
pub use export::Tracer;
pub use otlp::{Span, SpanKind};

/// A batch of tool calls, or an answer full of functions, is many decisions in one request.
const MAX_SPANS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpanId(NonZeroU64);

pub struct Trace {
    /// With the id of the request's own span.
    context: Context,
    /// The agent's span.
    parent: Option<SpanId>,
    started: Instant,
    since_epoch: Duration,
    spans: Mutex<Spans>,
    settings: Arc<Tracing>,
    queue: Queue,
}

#[derive(Default)]
struct Spans {
    root: Option<Span>,
    others: Vec<Span>,
}

impl SpanId {
    pub fn random() -> Self {
        Self(NonZeroU64::new(rand::random()).unwrap_or(NonZeroU64::MIN))
    }

    fn bytes(self) -> Vec<u8> {
        self.0.get().to_be_bytes().into()
    }
}

impl Tracer {
    /// `None` if the request is not sampled. A valid `traceparent` decides that for itself.
    pub fn begin(
        &self,
        settings: &Arc<Tracing>,
        traceparent: Option<&str>,
        started: Instant,
        since_epoch: Duration,
    ) -> Option<Arc<Trace>> {
        let sent = traceparent.and_then(Context::parse);
        if !sent.map_or_else(|| rand::random::<f64>() < settings.sample, |sent| sent.is_sampled) {
            return None;
        }
        let trace_id = sent.map_or_else(|| rand::random::<u128>().max(1), |sent| sent.trace_id);
        Some(Arc::new(Trace {
            context: Context { trace_id, span_id: SpanId::random(), is_sampled: true },
            parent: sent.map(|sent| sent.span_id),
            started,
            since_epoch,
            spans: Mutex::default(),
            settings: settings.clone(),
            queue: self.queue(),
        }))
    }
}

impl Trace {
    pub fn root(&self) -> SpanId {
        self.context.span_id
    }

    /// Whether it goes on from a span of the agent's.
    pub fn is_continued(&self) -> bool {
        self.parent.is_some()
    }

    /// The header that makes a backend's spans children of `span_id`.
    pub fn traceparent(&self, span_id: SpanId) -> String {
        Context { span_id, ..self.context }.to_string()
    }

    /// The first call of a request describes the request's own span. A later one, such as a
    /// function in a model's answer, gets a span under it. Gives the id of whichever it is.
    pub fn add_call(&self, span: Span, start: Instant, end: Instant) -> SpanId {
        let mut spans = self.spans.lock();
        if spans.root.is_none() {
            spans.root = Some(span.of_kind(SpanKind::Server));
            return self.root();
        }
        drop(spans);
        let id = SpanId::random();
        self.add(span, id, self.root(), start, end);
        id
    }

    pub fn add(&self, span: Span, id: SpanId, parent: SpanId, start: Instant, end: Instant) {
        let mut spans = self.spans.lock();
        match spans.others.len() < MAX_SPANS {
            true => spans.others.push(self.place(span, id, Some(parent), start, end)),
            false => self.queue.count_dropped(1),
        }
    }

    /// Marks the request's own span as failed.
    pub fn fail(&self, kind: &'static str) {
        let root = &mut self.spans.lock().root;
        *root = root.take().map(|span| span.failed(Some(kind)));
    }

    /// Queues the spans. A request that came to no decision, such as a health check, has none.
    pub fn end(&self) {
        let Spans { root: Some(root), mut others } = std::mem::take(&mut *self.spans.lock()) else {
            return;
        };
        others.push(self.place(root, self.root(), self.parent, self.started, Instant::now()));
        self.queue.push(&self.settings, others);
    }

    fn place(
        &self,
        span: Span,
        id: SpanId,
        parent: Option<SpanId>,
        start: Instant,
        end: Instant,
    ) -> Span {
        let unix_nanos = |at: Instant| {
            let time = self.since_epoch + at.saturating_duration_since(self.started);
            u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
        };
        span.placed(self.context.trace_id, id, parent, unix_nanos(start)..unix_nanos(end))
    }
}

/// For a request that is dropped on its way, as when an HTTP/2 connection is lost.
impl Drop for Trace {
    fn drop(&mut self) {
        self.end();
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Trace({})", self.context)
    }
}
