//! How each sink is doing, for the admin API, the metrics and retention.

use chaperone_call::Timestamp;
use chaperone_telemetry::{Kind, Page};
use serde::Serialize;

use crate::{SinkError, Sinks};

/// With more records than this waiting, a sink's next batch is sent at once.
const FAR_BEHIND: u64 = 100;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Status {
    pub sink: &'static str,
    pub delivered_seq: u64,
    /// Records that it should have by now. For an archive, those in closed files.
    pub lag: u64,
    pub delivered_at: Option<Timestamp>,
    /// Of the latest attempt, if that failed.
    pub error: Option<String>,
    pub errors: u64,
    pub lost: u64,
    #[serde(skip)]
    pub(crate) is_archive: bool,
}

impl Sinks {
    pub fn statuses(&self) -> Vec<Status> {
        let (audit, mut statuses) = (self.engine.audit(), self.statuses.lock().clone());
        for status in &mut statuses {
            let due = if status.is_archive { audit.last_closed() } else { audit.last_seq() };
            status.lag = due.saturating_sub(status.delivered_seq);
        }
        statuses
    }

    pub fn add_metrics(&self, page: &mut Page) {
        let statuses = self.statuses();
        let mut add = |kind, name, help, value: fn(&Status) -> u64| {
            let series = statuses.iter().map(|status| ([status.sink], value(status) as f64));
            page.many(kind, name, help, ["sink"], series);
        };
        add(Kind::Gauge, "gateway_sink_lag_records", "Records that a sink lacks.", |s| s.lag);
        add(Kind::Gauge, "gateway_sink_up", "0 if its last attempt failed.", |status| {
            status.error.is_none().into()
        });
        add(Kind::Counter, "gateway_sink_errors", "Attempts that failed.", |s| s.errors);
        add(Kind::Counter, "gateway_sink_lost_records", "Records it will never have.", |s| s.lost);
    }

    pub(crate) fn report(&self, sink: &str, change: impl FnOnce(&mut Status)) {
        let mut statuses = self.statuses.lock();
        if let Some(status) = statuses.iter_mut().find(|status| status.sink == sink) {
            change(status);
        }
        let slowest = statuses.iter().map(|status| status.delivered_seq).min();
        self.engine.audit().keep_after(slowest.unwrap_or(u64::MAX));
    }

    pub(crate) fn note_delivery(&self, sink: &str, seq: u64) {
        let now = Some(self.engine.clock().now());
        self.report(sink, |status| (status.delivered_seq, status.delivered_at) = (seq, now));
    }

    pub(crate) fn note_outcome(&self, sink: &str, error: Option<&SinkError>) {
        let error = error.map(ToString::to_string);
        self.report(sink, |status| {
            match &error {
                _ if error == status.error => {}
                Some(error) => tracing::warn!(sink, error, "a sink takes no records for now"),
                None => tracing::info!(sink, "a sink takes records again"),
            }
            status.errors += u64::from(error.is_some());
            status.error = error;
        });
    }

    pub(crate) fn is_far_behind(&self, sink: &str) -> bool {
        let is_behind =
            |status: &Status| status.lag > if status.is_archive { 0 } else { FAR_BEHIND };
        self.statuses().iter().any(|status| status.sink == sink && is_behind(status))
    }
}
