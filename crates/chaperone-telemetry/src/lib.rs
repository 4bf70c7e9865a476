//! Metrics for Prometheus, and traces over OTLP. A call only counts and queues: it never waits.

mod histogram;
mod metrics;
pub mod outbound;
mod page;
mod process;
mod stage;
mod trace;

pub use metrics::{Answered, Decided, Endpoint, Metrics, Sums};
pub use outbound::LazyClient;
pub use page::{Kind, Page};
pub use process::Process;
pub use stage::{Lap, Laps, Stage};
pub use trace::{Span, SpanId, SpanKind, Trace, Tracer};
