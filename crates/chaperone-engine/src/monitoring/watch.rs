//! Shows the alert rules the figures, and hands on what they and the controls raise.

use std::sync::{Arc, Weak};
use std::time::Duration;

use chaperone_alerts::{Notice, Reading, SendError, Watch};
use chaperone_policy::{Channel, Config, Rules, Severity, Trigger};
use chaperone_telemetry::Process;
use tokio::task::spawn_blocking;

use crate::{Alert, Caller, Engine};

const LOOK_EVERY: Duration = Duration::from_secs(1);

impl Engine {
    /// Applies the rules on figures for as long as the engine lives.
    pub fn watch_figures(self: &Arc<Self>) {
        self.background.spawn(keep_watch(Arc::downgrade(self), Watch::new(self.clock.now())));
    }

    pub async fn test_alert(&self, config: &Config, channel: &Channel) -> Result<(), SendError> {
        self.monitoring.delivery.test(config, channel).await
    }

    pub(crate) fn alert_of_injection(&self, caller: &Caller, reason: &str) {
        let (agent_id, request_id) = (Some(&*caller.agent.id), Some(caller.request_id()));
        let alert = Alert { name: "injection", agent_id, request_id, reason };
        if !caller.is_dry_run && self.route_alert(&alert) {
            tracing::warn!(alert = "injection", agent_id, request_id, reason, "alert");
            // It stands for the agent's repeats too. Each call's own record has its finding.
            self.record_alert(&Alert { request_id: None, ..alert });
        }
    }

    /// Whether it was passed on, which a repeat is not.
    pub(crate) fn route_alert(&self, alert: &Alert<'_>) -> bool {
        let config = self.config();
        let (rule, title) = rule_for(alert.name, &config.settings.alerts.rules);
        let notice = Notice::new(alert.name, rule.severity, self.clock.now(), &title, alert.reason);
        let notice = notice.about(alert.agent_id, alert.request_id);
        rule.enabled && self.monitoring.delivery.send_if_news(&config, &notice)
    }

    pub(super) fn process(&self) -> Process {
        Process::read(self.config().settings.limits.memory.map(|size| size.0 as u64))
    }

    fn reading(&self) -> Reading {
        let totals = self.totals();
        Reading {
            calls: totals.total_requests,
            findings: totals.findings.values().sum(),
            anomalies: totals.anomalies.values().sum(),
            tokens: totals.spent.tokens,
            cost_usd: totals.spent.cost_usd.parse().unwrap_or(0.0),
            blocks_by_control: totals.blocks_by_control,
            sums: self.monitoring.metrics.sums(),
            process: self.process(),
        }
    }
}

fn rule_for(name: &str, rules: &Rules) -> (Trigger, String) {
    let always = |severity| Trigger { enabled: true, severity };
    match name {
        "injection" => (rules.injection, "A prompt injection was found".into()),
        "high_risk" => (rules.risk, "A call has a high risk score".into()),
        "risk_unscored" => (rules.risk, "A call's risk could not be scored".into()),
        "redis_data_lost" => (always(Severity::Critical), "Redis has lost data".into()),
        "redis_evicts" => (always(Severity::Warning), "Redis may evict keys".into()),
        anomaly => (rules.anomaly, format!("Unusual behaviour: {}", anomaly.replace('_', " "))),
    }
}

async fn keep_watch(engine: Weak<Engine>, mut watch: Watch) {
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let Some(engine) = engine.upgrade() else { return };
        let read = spawn_blocking(move || (engine.reading(), engine));
        let Ok((reading, engine)) = read.await else { return };
        let config = engine.config();
        for notice in watch.look(&config.settings.alerts, engine.clock.now(), &reading) {
            notice.log();
            if let Some((name, reason)) = notice.firing() {
                engine.record_alert(&Alert { name, agent_id: None, request_id: None, reason });
            }
            engine.monitoring.delivery.send(&config, &notice);
        }
    }
}
