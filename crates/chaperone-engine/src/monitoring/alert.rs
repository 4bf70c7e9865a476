//! Tells the operators that something needs a look.

use std::time::Duration;

use chaperone_audit::Kind;
use chaperone_call::Timestamp;
use foldhash::HashMap;
use parking_lot::Mutex;
use serde::Serialize;

use crate::Engine;

/// How long the same alert about the same agent is not repeated.
const QUIET: Duration = Duration::from_secs(600);

#[derive(Debug, Serialize)]
pub struct Alert<'a> {
    /// What happened, such as `high_risk` or an anomaly's name.
    #[serde(rename = "alert")]
    pub name: &'static str,
    /// An agent of the policy, and never a name that a request merely claims.
    pub agent_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_id: Option<&'a str>,
    /// Like a refusal's, it quotes nothing that could be a secret or personal data.
    pub reason: &'a str,
}

/// When each alert was last raised, for those that are still quiet.
#[derive(Default)]
pub(crate) struct Raised(Mutex<HashMap<(&'static str, Option<String>), Timestamp>>);

#[derive(Serialize)]
struct Record<'a> {
    timestamp: Timestamp,
    #[serde(flatten)]
    alert: &'a Alert<'a>,
}

impl Engine {
    /// For what the controls raise. It never waits and never fails.
    pub fn alert(&self, alert: &Alert<'_>) {
        if !self.raised.is_news(alert, self.clock.now()) {
            return;
        }
        let Alert { name, agent_id, request_id, reason } = *alert;
        tracing::warn!(alert = name, agent_id, request_id, reason, "alert");
        self.route_alert(alert);
        self.record_alert(alert);
    }

    /// The dashboard reads alerts from the audit log.
    pub(crate) fn record_alert(&self, alert: &Alert<'_>) {
        let record = Record { timestamp: self.clock.now(), alert };
        if let Err(error) = self.audit.append(Kind::Alert, &record) {
            tracing::error!(%error, "an alert's record was lost");
        }
    }
}

impl Raised {
    fn is_news(&self, alert: &Alert<'_>, now: Timestamp) -> bool {
        let key = (alert.name, alert.agent_id.map(Into::into));
        let is_quiet = |at: &Timestamp| now.since(*at) < QUIET;
        let mut raised = self.0.lock();
        if raised.get(&key).is_some_and(is_quiet) {
            return false;
        }
        raised.retain(|_, at| is_quiet(at));
        raised.insert(key, now);
        true
    }
}
