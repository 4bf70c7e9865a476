//! The records of what follows a decision: the call's result, and a credential's use.

use chaperone_audit::Kind;
use chaperone_call::Timestamp;
use chaperone_policy::{Operation, Usd};
use serde::Serialize;

use crate::baseline::Anomalies;
use crate::credentials::CredentialUse;
use crate::inspection::Report;
use crate::{Caller, Engine, Outcome};

#[derive(Serialize)]
struct CallResult<'a> {
    timestamp: Timestamp,
    request_id: &'a str,
    agent_id: &'a str,
    endpoint: &'a str,
    session: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a str>,
    status: Option<u16>,
    result_hash: Option<&'a str>,
    result_bytes: u64,
    duration_us: u128,
    #[serde(skip_serializing_if = "Option::is_none")]
    tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost_usd: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    provider_refusal: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<&'a str>,
    #[serde(skip_serializing_if = "Anomalies::is_empty")]
    anomalies: Anomalies,
    #[serde(flatten)]
    report: Report,
}

impl Engine {
    pub(crate) fn record_result(&self, caller: &Caller, operation: &Operation, outcome: &Outcome) {
        let hash = outcome.result_hash.map(|hash| hash.to_hex());
        let result = CallResult {
            timestamp: self.clock.now(),
            request_id: caller.request_id(),
            agent_id: &caller.agent.id,
            endpoint: operation.shown_name(),
            session: &caller.session,
            user: caller.user.as_deref(),
            status: outcome.status,
            result_hash: hash.as_deref(),
            result_bytes: outcome.result_bytes,
            duration_us: caller.arrival.started.elapsed().as_micros(),
            tokens: outcome.spend.map(|spend| spend.tokens),
            cost_usd: outcome
                .spend
                .and_then(|spend| spend.nano_usd)
                .map(|nano| Usd(nano).to_string()),
            provider_refusal: outcome.is_provider_refusal,
            failure: outcome.failure.as_deref(),
            anomalies: self.watch_result(caller, operation, outcome),
            report: caller.notes.take_report(),
        };
        self.pulse.calls.count(result.duration_us);
        _ = self.append(Kind::Result, &result);
    }

    pub(crate) fn record_credential(&self, caller: &Caller, used: &CredentialUse<'_>) {
        let record = serde_json::json!({
            "timestamp": self.clock.now(),
            "request_id": caller.request_id(),
            "agent_id": caller.agent.id,
            "session": caller.session,
            "user": caller.user,
            "credential": used,
        });
        _ = self.append(Kind::Credential, &record);
    }
}
