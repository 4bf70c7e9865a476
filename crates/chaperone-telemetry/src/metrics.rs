//! What calls count. A decision takes one short lock, and allocates only for a new series.

mod requests;

use std::time::{Duration, Instant};

use chaperone_call::Control;
use compact_str::CompactString;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::histogram::Histogram;
use crate::{Kind, Laps, Page, Stage};
pub use requests::Endpoint;
use requests::Requests;

/// Upstreams come from the config, but each reload can bring new names.
const MAX_UPSTREAMS: usize = 1000;
const APPROVAL_STEPS: [&str; 4] = ["raised", "approved", "denied", "used"];

#[derive(Default)]
pub struct Metrics(Mutex<Counts>);

#[derive(Clone, Default)]
struct Counts {
    requests: Requests,
    stages: [Histogram; Stage::ALL.len()],
    total: Histogram,
    upstreams: HashMap<CompactString, Upstream>,
    approvals: [u64; APPROVAL_STEPS.len()],
    audit_errors: u64,
    sums: Sums,
}

#[derive(Clone, Default)]
struct Upstream {
    times: Histogram,
    errors: HashMap<&'static str, u64>,
}

/// What the alert rules read, besides the engine's own totals.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sums {
    /// Decisions that reached the controls.
    pub timed: u64,
    pub slow: u64,
    pub failed_sign_ins: u64,
    pub upstream_errors: u64,
}

pub struct Decided<'a> {
    pub agent: &'a str,
    pub endpoint: Endpoint<'a>,
    pub is_allowed: bool,
    pub is_failed_sign_in: bool,
    /// `None` for a request that was refused before it became a call.
    pub laps: Option<&'a Laps>,
    pub at: Instant,
    /// A wait for a person is not time that Chaperone adds.
    pub was_held: bool,
    pub slow_after: Duration,
}

pub struct Answered<'a> {
    pub upstream: &'a str,
    pub time: Duration,
    /// How the upstream failed, if it did.
    pub error: Option<&'static str>,
}

impl Metrics {
    /// Gives the time in the controls, if the request reached them.
    pub fn count_decision(&self, decided: &Decided<'_>) -> Option<Duration> {
        let mut counts = self.0.lock();
        counts.requests.count(decided.agent, decided.endpoint, decided.is_allowed);
        counts.sums.failed_sign_ins += u64::from(decided.is_failed_sign_in);
        let laps = decided.laps?;
        let mut total = Duration::ZERO;
        for lap in laps.until(decided.at) {
            let time = lap.time();
            if let Some(times) = counts.stages.get_mut(lap.stage.place()) {
                times.add(time);
            }
            if !(decided.was_held && lap.stage == Control::Approval.into()) {
                total += time;
            }
        }
        counts.total.add(total);
        counts.sums.timed += 1;
        counts.sums.slow += u64::from(total > decided.slow_after);
        Some(total)
    }

    pub fn count_answer(&self, answered: &Answered<'_>) {
        let Counts { upstreams, sums, .. } = &mut *self.0.lock();
        sums.upstream_errors += u64::from(answered.error.is_some());
        let has_room = upstreams.len() < MAX_UPSTREAMS;
        let upstream = match upstreams.get_mut(answered.upstream) {
            Some(upstream) => upstream,
            None if has_room => upstreams.entry(answered.upstream.into()).or_default(),
            None => upstreams.entry(requests::OTHER.into()).or_default(),
        };
        upstream.times.add(answered.time);
        if let Some(kind) = answered.error {
            *upstream.errors.entry(kind).or_default() += 1;
        }
    }

    /// `step` is `raised`, `approved`, `denied` or `used`.
    pub fn count_approval(&self, step: &str) {
        let mut counts = self.0.lock();
        let steps = APPROVAL_STEPS.iter().zip(&mut counts.approvals);
        steps.filter(|(name, _)| **name == step).for_each(|(_, count)| *count += 1);
    }

    pub fn count_audit_error(&self) {
        self.0.lock().audit_errors += 1;
    }

    pub fn sums(&self) -> Sums {
        self.0.lock().sums
    }

    pub fn write(&self, page: &mut Page) {
        // A copy, so that no call waits for the formatting.
        let counts = self.0.lock().clone();
        counts.requests.write(page);
        page.histograms(
            "gateway_request_duration_seconds",
            "Time in each control. The total leaves out waits for a person.",
            "control",
            Stage::ALL
                .map(Stage::name)
                .into_iter()
                .zip(counts.stages)
                .chain([("total", counts.total)]),
        );
        page.histograms(
            "gateway_upstream_duration_seconds",
            "Time from an allowed call's verdict to the end of its answer.",
            "upstream",
            counts.upstreams.iter().map(|(name, upstream)| (name.as_str(), upstream.times)),
        );
        let errors = counts.upstreams.iter().flat_map(|(name, upstream)| {
            upstream.errors.iter().map(|(kind, count)| ([name.as_str(), *kind], *count as f64))
        });
        let help = "Allowed calls that their upstream failed.";
        page.many(Kind::Counter, "gateway_upstream_errors", help, ["upstream", "kind"], errors);
        let approvals = APPROVAL_STEPS.into_iter().zip(counts.approvals);
        page.counts("gateway_approvals", "Approvals that reached each step.", "status", approvals);
        for (name, help, count) in [
            ("gateway_auth_failures", "Requests without a valid key.", counts.sums.failed_sign_ins),
            ("gateway_audit_errors", "Records that the audit log lost.", counts.audit_errors),
        ] {
            page.one(Kind::Counter, name, help, Some(count as f64));
        }
    }
}

#[cfg(test)]
mod tests;
