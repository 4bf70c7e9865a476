//! What operators can see of a running engine. Here, each decision and each answer reaches the
//! metrics and the trace.

pub(crate) mod addresses;
pub(crate) mod alert;
mod page;
pub(crate) mod pulse;
mod redis;
mod spans;
pub(crate) mod stats;
mod watch;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use chaperone_alerts::Delivery;
use chaperone_call::{Clock, Refusal};
use chaperone_policy::Operation;
use chaperone_telemetry::{Answered, Decided, Endpoint, LazyClient, Metrics, Tracer};

use crate::case::Case;
use crate::record::UNKNOWN;
use crate::{Arrival, Caller, Engine, Outcome, Permit};
pub(crate) use spans::UpstreamSpan;

/// For the whole process, as a store's error becomes a refusal where no engine is at hand.
static STORE_ERRORS: AtomicU64 = AtomicU64::new(0);

pub(crate) struct Monitoring {
    pub metrics: Metrics,
    tracer: Tracer,
    delivery: Delivery,
}

/// As much as was known of a request when it was decided.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    arrival: &'a Arrival,
    caller: Option<&'a Caller>,
    operation: Option<&'a Operation>,
    case: Option<&'a Case<'a>>,
}

impl Monitoring {
    pub fn start(client: &LazyClient, clock: &Clock) -> Self {
        let delivery = Delivery::new(client.clone(), clock.clone());
        Self { metrics: Metrics::default(), tracer: Tracer::start(client.clone()), delivery }
    }

    pub async fn flush(&self) {
        tokio::join!(self.tracer.flush(), self.delivery.flush());
    }
}

impl<'a> Subject<'a> {
    pub fn stranger(arrival: &'a Arrival) -> Self {
        Self { arrival, caller: None, operation: None, case: None }
    }

    pub fn unread(caller: &'a Caller, operation: Option<&'a Operation>) -> Self {
        Self { caller: Some(caller), operation, ..Self::stranger(&caller.arrival) }
    }

    pub fn of(case: &'a Case<'a>) -> Self {
        Self { case: Some(case), ..Self::unread(case.caller, Some(case.operation)) }
    }
}

pub(crate) fn count_store_error() {
    STORE_ERRORS.fetch_add(1, Relaxed);
}

impl Engine {
    /// The one place where a decision is counted and timed: for `/stats`, the charts and the metrics.
    pub(crate) fn observe_decision(&self, subject: Subject<'_>, refusal: Option<&Refusal>) {
        let (at, agent) =
            (Instant::now(), subject.caller.map_or(UNKNOWN, |caller| &caller.agent.id));
        let in_controls = self.monitoring.metrics.count_decision(&Decided {
            agent,
            endpoint: subject.operation.map_or(Endpoint::Described(UNKNOWN), endpoint),
            is_allowed: refusal.is_none(),
            is_failed_sign_in: refusal.is_some_and(|refusal| refusal.status == 401),
            laps: subject.case.map(|case| &case.laps),
            at,
            was_held: subject.case.is_some_and(|case| !case.holds.is_empty()),
            slow_after: subject.arrival.config.settings.alerts.rules.slow_after(),
        });
        self.stats.count_decision(refusal.map(|refusal| refusal.control));
        let time =
            in_controls.unwrap_or_else(|| at.saturating_duration_since(subject.arrival.started));
        self.pulse.count_decision(time, refusal.map(|_| agent));
        if let Some(trace) = &subject.arrival.trace {
            spans::add_decision(trace, subject, refusal, at);
        }
    }

    pub(crate) fn observe_answer(&self, caller: &Caller, permit: &Permit, outcome: &Outcome) {
        let is_server_error = outcome.status.is_some_and(|status| status >= 500);
        let answered = Answered {
            upstream: upstream_of(&permit.operation),
            time: permit.issued.elapsed(),
            error: outcome.fault.or(is_server_error.then_some("5xx")),
        };
        self.monitoring.metrics.count_answer(&answered);
        if let Some(span) = &permit.span {
            span.end(caller, permit, outcome, &answered);
        }
    }
}

fn endpoint(operation: &Operation) -> Endpoint<'_> {
    match operation.source.is_some() || operation.is_model_request() {
        true => Endpoint::Described(&operation.name),
        false => Endpoint::Chosen(operation.shown_name()),
    }
}

fn upstream_of(operation: &Operation) -> &str {
    operation.name.split_once('.').map_or(UNKNOWN, |(upstream, _)| upstream)
}
