//! Totals since this process started.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use chaperone_call::{Anomaly, Control, Spend};
use chaperone_policy::Usd;
use parking_lot::Mutex;
use serde::Serialize;

use crate::Engine;
use crate::inspection::{Findings, Found};

#[derive(Default)]
pub(crate) struct Stats {
    allowed: AtomicU64,
    blocked: [AtomicU64; Control::ALL.len()],
    provider_refusals: AtomicU64,
    anomalies: [AtomicU64; Anomaly::ALL.len()],
    results_withheld: AtomicU64,
    findings: Mutex<Findings>,
    /// Tokens and billionths of a dollar, by agent.
    spent: Mutex<BTreeMap<String, (u64, u64)>>,
}

#[derive(Debug, Serialize)]
pub struct Totals {
    pub total_requests: u64,
    pub allowed: u64,
    pub blocked: u64,
    /// In percent.
    pub block_rate: f64,
    pub blocks_by_control: BTreeMap<&'static str, u64>,
    /// Allowed model requests that the provider declined because of their content.
    pub provider_refusals: u64,
    /// Each counts once for an agent and a minute.
    pub anomalies: BTreeMap<&'static str, u64>,
    /// Allowed calls whose result inspection kept from the agent.
    pub results_withheld: u64,
    /// What inspection has found, by type.
    pub findings: BTreeMap<&'static str, u64>,
    #[serde(flatten)]
    pub spent: Spent,
    pub spent_by_agent: BTreeMap<String, Spent>,
}

#[derive(Debug, Serialize)]
pub struct Spent {
    pub tokens: u64,
    /// Text, so that no reader rounds it.
    pub cost_usd: String,
}

impl Stats {
    pub fn count_decision(&self, blocked_by: Option<Control>) {
        let blocked = blocked_by.and_then(|control| self.blocked.get(control as usize));
        blocked.unwrap_or(&self.allowed).fetch_add(1, Relaxed);
    }

    pub fn count_provider_refusal(&self) {
        self.provider_refusals.fetch_add(1, Relaxed);
    }

    pub fn count_anomaly(&self, anomaly: Anomaly) {
        if let Some(count) = self.anomalies.get(anomaly as usize) {
            count.fetch_add(1, Relaxed);
        }
    }

    pub fn count_withheld(&self) {
        self.results_withheld.fetch_add(1, Relaxed);
    }

    pub fn count_found(&self, found: Found, count: u64) {
        *self.findings.lock().entry(found.name()).or_default() += count;
    }

    pub fn count_spend(&self, agent: &str, spend: Spend) {
        let mut spent = self.spent.lock();
        let more = (spend.tokens, spend.nano_usd.unwrap_or(0));
        match spent.get_mut(agent) {
            Some(sum) => *sum = add(*sum, more),
            None => _ = spent.insert(agent.into(), more),
        }
    }
}

/// In percent, to two places.
pub fn block_rate(blocked: u64, total: u64) -> f64 {
    (10_000.0 * blocked as f64 / total.max(1) as f64).round() / 100.0
}

fn add(a: (u64, u64), b: (u64, u64)) -> (u64, u64) {
    (a.0.saturating_add(b.0), a.1.saturating_add(b.1))
}

impl Engine {
    pub fn totals(&self) -> Totals {
        let counts = self.stats.blocked.iter().map(|count| count.load(Relaxed));
        let blocks_by_control: BTreeMap<_, _> =
            Control::ALL.map(Control::name).into_iter().zip(counts).collect();
        let (allowed, blocked) =
            (self.stats.allowed.load(Relaxed), blocks_by_control.values().sum());
        let total_requests: u64 = allowed + blocked;
        let spent = self.stats.spent.lock().clone();
        let show = |(tokens, nano_usd)| Spent { tokens, cost_usd: Usd(nano_usd).to_string() };
        let anomalies = self.stats.anomalies.iter().map(|count| count.load(Relaxed));
        Totals {
            total_requests,
            allowed,
            blocked,
            block_rate: block_rate(blocked, total_requests),
            blocks_by_control,
            provider_refusals: self.stats.provider_refusals.load(Relaxed),
            anomalies: Anomaly::ALL.map(Anomaly::name).into_iter().zip(anomalies).collect(),
            results_withheld: self.stats.results_withheld.load(Relaxed),
            findings: self.stats.findings.lock().clone(),
            spent: show(spent.values().copied().fold((0, 0), add)),
            spent_by_agent: spent.into_iter().map(|(agent, sum)| (agent, show(sum))).collect(),
        }
    }
}
