//! The proxy's figures at one moment. Counts run from its start.

use std::collections::BTreeMap;

use chaperone_telemetry::{Process, Sums};

#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub calls: u64,
    pub blocks_by_control: BTreeMap<&'static str, u64>,
    pub findings: u64,
    pub anomalies: u64,
    pub tokens: u64,
    pub cost_usd: f64,
    pub sums: Sums,
    pub process: Process,
}

impl Reading {
    pub(crate) fn blocked(&self) -> u64 {
        self.blocks_by_control.values().sum()
    }

    pub(crate) fn blocked_by(&self, control: &str) -> u64 {
        self.blocks_by_control.get(control).copied().unwrap_or(0)
    }

    /// Calls that an upstream, the store or the audit log failed.
    pub(crate) fn errors(&self) -> u64 {
        self.sums.upstream_errors + self.blocked_by("unavailable")
    }
}
