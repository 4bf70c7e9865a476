//! What each rule measures, and how it words what it found.

use chaperone_policy::{Rules, Size, Span, Threshold};

use super::History;
use crate::Reading;

pub(super) struct Measure {
    pub name: &'static str,
    pub title: &'static str,
    pub rule: fn(&Rules) -> &Threshold,
    /// What is counted, and the volume that `min` applies to.
    pub counts: fn(&Reading) -> (f64, f64),
    /// Gives the detail if the rule holds.
    pub judge: fn(&Threshold, &History, &Reading) -> Option<String>,
}

pub(super) const MEASURES: [Measure; 7] = [
    Measure {
        name: "error_rate",
        title: "Calls are failing",
        rule: |rules| &rules.error_rate,
        counts: |now| (now.errors() as f64, now.calls as f64),
        judge: |rule, past, _| {
            share(rule, past, rule.above, "met an error of an upstream, the store or the audit log")
        },
    },
    Measure {
        name: "latency",
        title: "Decisions are slow",
        rule: |rules| &rules.latency,
        counts: |now| (now.sums.slow as f64, now.sums.timed as f64),
        // The 99th percentile is above a time exactly when over 1% of the calls are.
        judge: |rule, past, _| {
            share(rule, past, 1.0, &format!("took over {} ms to decide", rule.above))
        },
    },
    Measure {
        name: "memory",
        title: "Memory is near its limit",
        rule: |rules| &rules.memory,
        counts: |_| (0.0, 0.0),
        judge: memory,
    },
    Measure {
        name: "block_rate",
        title: "Many calls are refused",
        rule: |rules| &rules.block_rate,
        counts: |now| (now.blocked() as f64, now.calls as f64),
        judge: |rule, past, _| share(rule, past, rule.above, "were refused"),
    },
    Measure {
        name: "sign_in_spike",
        title: "Many sign-ins are failing",
        rule: |rules| &rules.sign_in_spike,
        counts: |now| (now.sums.failed_sign_ins as f64, now.calls as f64),
        judge: |rule, past, _| count(rule, past, "had no valid key"),
    },
    Measure {
        name: "cost_spike",
        title: "Spending has jumped",
        rule: |rules| &rules.cost_spike,
        counts: |now| (now.cost_usd, now.cost_usd),
        judge: cost,
    },
    Measure {
        name: "rate_limits",
        title: "Rate limits are often hit",
        rule: |rules| &rules.rate_limits,
        counts: |now| (now.blocked_by("rate_limiting") as f64, now.calls as f64),
        judge: |rule, past, _| count(rule, past, "were over a rate limit"),
    },
];

fn share(rule: &Threshold, past: &History, percent: f64, what: &str) -> Option<String> {
    let (part, whole) = past.recent();
    (whole >= rule.min.max(1.0) && 100.0 * part > percent * whole).then(|| {
        let (share, window) = (100.0 * part / whole, Span(rule.window));
        format!("{part} of {whole} calls in the last {window} ({share:.1}%) {what}.")
    })
}

fn count(rule: &Threshold, past: &History, what: &str) -> Option<String> {
    let (part, whole) = past.recent();
    (whole >= rule.min && part > rule.above)
        .then(|| format!("{part} of {whole} calls in the last {} {what}.", Span(rule.window)))
}

fn memory(rule: &Threshold, _: &History, now: &Reading) -> Option<String> {
    let (used, limit) = (now.process.resident_bytes? as f64, now.process.limit_bytes?);
    let share = 100.0 * used / limit.max(1) as f64;
    (used >= rule.min && share > rule.above)
        .then(|| format!("The proxy uses {share:.0}% of its {}.", Size(limit as usize)))
}

fn cost(rule: &Threshold, past: &History, _: &Reading) -> Option<String> {
    let ((spent, _), usual) = (past.recent(), past.usual()?);
    (spent >= rule.min && spent > rule.above * usual).then(|| {
        let window = Span(rule.window);
        format!("Calls cost ${spent:.2} in the last {window}, where ${usual:.2} is usual.")
    })
}
