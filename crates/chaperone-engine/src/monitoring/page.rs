//! The metrics. What `/stats` already counts is read from there.

use std::sync::atomic::Ordering::Relaxed;

use chaperone_telemetry::{Kind, Page};

use super::STORE_ERRORS;
use crate::Engine;
use crate::inspection::Found;

impl Engine {
    /// It reads `/proc` and may format thousands of series, so it belongs on a blocking thread.
    pub fn metrics(&self) -> Page {
        let (mut page, totals, config) = (Page::default(), self.totals(), self.config());
        self.monitoring.metrics.write(&mut page);
        page.counts("gateway_blocks", "Refusals, by control.", "control", totals.blocks_by_control);
        // From zero, so that `increase` sees the first injection.
        let mut findings = totals.findings;
        findings.entry(Found::Injection.name()).or_default();
        page.counts("gateway_findings", "What inspection found, by type.", "type", findings);
        page.counts("gateway_anomalies", "Anomalies, by type.", "type", totals.anomalies);

        let spent = || totals.spent_by_agent.iter();
        let tokens = spent().map(|(agent, spent)| (agent, spent.tokens));
        page.counts("gateway_tokens", "Tokens that model requests used.", "agent_id", tokens);
        let cost = spent().map(|(agent, spent)| ([agent], spent.cost_usd.parse().unwrap_or(0.0)));
        page.many(Kind::Counter, "gateway_cost_usd", "What calls cost.", ["agent_id"], cost);

        let (help, errors) = ("Times that the store failed a call.", STORE_ERRORS.load(Relaxed));
        page.one(Kind::Counter, "gateway_store_errors", help, Some(errors as f64));
        page.many(
            Kind::Gauge,
            "gateway_build_info",
            "The versions of the program and of the policy in force.",
            ["version", "policy_version"],
            [([env!("CARGO_PKG_VERSION"), &config.version], 1.0)],
        );
        self.shadow_status().write(&mut page);
        self.write_copies(&mut page);
        self.monitoring.tracer.write(&mut page);
        self.monitoring.delivery.write(&mut page);
        self.write_addresses(&mut page);
        self.process().write(&mut page);
        page
    }
}
