//! Why-logs: each decision and each result, in the audit log.

mod redacted;

use std::net::IpAddr;

use chaperone_audit::{AuditError, Kind, Receipt};
use chaperone_call::{Checks, Control, Passed, Refusal, RuleSource, Timestamp, Verdict};
use chaperone_policy::{Operation, Usd};
use serde::Serialize;

use crate::baseline::Anomalies;
use crate::case::{Case, Purpose, Untraced};
use crate::credentials::CredentialUse;
use crate::inspection::Report;
use crate::monitoring::Subject;
use crate::{Arrival, Caller, Engine, Outcome};
use redacted::Redacted;

/// Stands for an agent or an operation that is not known. A raw path is never recorded.
pub(crate) const UNKNOWN: &str = "unknown";

#[derive(Serialize)]
struct Decision<'a> {
    timestamp: Timestamp,
    request_id: &'a str,
    agent_id: &'a str,
    endpoint: &'a str,
    allowed: bool,
    blocked_by: Option<Control>,
    reason: &'a str,
    rule: Option<&'a RuleSource>,
    policy_version: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    passed: Option<Passed<'a>>,
    session: Option<&'a str>,
    owner: Option<&'a str>,
    address: IpAddr,
    params: Option<Redacted<'a>>,
    duration_us: u128,
    #[serde(skip_serializing_if = "str::is_empty")]
    method: &'a str,
    /// `read`, `act` or `model`.
    #[serde(skip_serializing_if = "str::is_empty")]
    effect: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    approval_id: Option<&'a str>,
    /// Of the access token that the agent showed, or was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    token_id: Option<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    token_request: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    credential: Option<&'a CredentialUse<'a>>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    untraced: &'a [Untraced],
    #[serde(skip_serializing_if = "Option::is_none")]
    risk_score: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    risk_reason: Option<&'a str>,
    #[serde(skip_serializing_if = "Anomalies::is_empty")]
    anomalies: Anomalies,
    /// Set on a further decision, about what came back from a call that was allowed.
    #[serde(skip_serializing_if = "Option::is_none")]
    stage: Option<&'static str>,
    #[serde(flatten)]
    report: Report,
}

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

impl<'a> Decision<'a> {
    fn on(arrival: &'a Arrival, refusal: Option<&'a Refusal>, timestamp: Timestamp) -> Self {
        Self {
            timestamp,
            request_id: &arrival.request_id,
            agent_id: UNKNOWN,
            endpoint: UNKNOWN,
            allowed: refusal.is_none(),
            blocked_by: refusal.map(|refusal| refusal.control),
            reason: refusal.map_or(Verdict::ALLOWED, |refusal| &refusal.reason),
            rule: refusal.and_then(|refusal| refusal.rule.as_ref()),
            policy_version: &arrival.config.version,
            passed: None,
            session: None,
            owner: None,
            address: arrival.address,
            params: None,
            duration_us: arrival.started.elapsed().as_micros(),
            method: "",
            effect: "",
            user: None,
            key_id: None,
            token_id: None,
            token_request: false,
            credential: None,
            approval_id: refusal.and_then(|refusal| Some(refusal.approval.as_ref()?.id.as_str())),
            untraced: &[],
            risk_score: None,
            risk_reason: None,
            anomalies: Anomalies::default(),
            stage: None,
            report: Report::default(),
        }
    }

    fn by(self, caller: &'a Caller) -> Self {
        Self {
            agent_id: &caller.agent.id,
            session: Some(&caller.session),
            owner: caller.agent.owner.as_deref(),
            user: caller.user.as_deref(),
            key_id: caller.key_id.as_deref(),
            token_id: caller.token.as_ref().map(|token| token.id()),
            ..self
        }
    }

    fn to(self, operation: &'a Operation) -> Self {
        Self {
            endpoint: operation.shown_name(),
            rule: self.rule.or(operation.source.as_ref()),
            ..self
        }
    }

    fn of(case: &'a Case<'_>, refusal: Option<&'a Refusal>, timestamp: Timestamp) -> Self {
        let decision = Self::on(&case.caller.arrival, refusal, timestamp).by(case.caller);
        let decision = Self {
            rule: decision.rule.or(case.grant),
            params: Some(Redacted::params(&case.call.params, &case.operation.guards)),
            method: &case.call.method,
            effect: match case.acts() {
                _ if case.operation.is_model_request() => "model",
                true => "act",
                false => "read",
            },
            passed: Some(case.checks.passed(decision.blocked_by)),
            approval_id: decision.approval_id.or(case.approval_id()),
            untraced: &case.untraced,
            risk_score: case.checks.risk.map(|risk| risk.score()),
            risk_reason: case.risk.explanation.as_deref(),
            anomalies: case.risk.anomalies,
            report: case.caller.notes.take_report(),
            token_id: case.issued_token.as_deref().or(decision.token_id),
            token_request: case.purpose == Purpose::Token,
            // A refused call has used no credential.
            credential: case
                .credential
                .as_ref()
                .filter(|used| refusal.is_none() || used.problem.is_some()),
            ..decision
        };
        decision.to(case.operation)
    }
}

impl Engine {
    /// Refuses a request whose sender is not known.
    pub fn turn_away(&self, arrival: &Arrival, refusal: Refusal) -> Verdict {
        self.record_refused(&Decision::on(arrival, Some(&refusal), self.clock.now()));
        self.observe_decision(Subject::stranger(arrival), Some(&refusal));
        self.verdict(arrival, Checks::default(), Some(refusal))
    }

    /// Refuses a request that could not be read into a call.
    pub async fn refuse(
        &self,
        caller: &Caller,
        operation: Option<&Operation>,
        refusal: Refusal,
    ) -> Verdict {
        let decision = Decision::on(&caller.arrival, Some(&refusal), self.clock.now()).by(caller);
        let decision = Decision { anomalies: self.watch_refusal(caller, &refusal), ..decision };
        self.record_refused(&match operation {
            Some(operation) => decision.to(operation),
            None => decision,
        });
        self.observe_decision(Subject::unread(caller, operation), Some(&refusal));
        Box::pin(self.count_refusal(&caller.agent, &refusal)).await;
        self.verdict(&caller.arrival, Checks::default(), Some(refusal))
    }

    pub(crate) async fn refuse_case(&self, mut case: Case<'_>, refusal: Refusal) -> Verdict {
        case.risk.anomalies = case.risk.anomalies.and(self.watch_refusal(case.caller, &refusal));
        self.record_refused(&Decision::of(&case, Some(&refusal), self.clock.now()));
        self.observe_decision(Subject::of(&case), Some(&refusal));
        Box::pin(self.count_refusal(&case.caller.agent, &refusal)).await;
        self.verdict(&case.caller.arrival, case.checks, Some(refusal))
    }

    /// A call that may have an effect leaves only once its record would outlive `kill -9`.
    /// A read goes on while the log is down.
    pub(crate) async fn record_allowed(&self, case: &Case<'_>) -> Result<(), Refusal> {
        let must_be_recorded = case.acts() || case.operation.is_model_request();
        let recorded =
            match self.append(Kind::Decision, &Decision::of(case, None, self.clock.now())) {
                Ok(receipt) if must_be_recorded => self
                    .audit
                    .written(receipt)
                    .await
                    .inspect_err(|_| self.monitoring.metrics.count_audit_error()),
                appended => appended.map(drop),
            };
        if recorded.is_err() && must_be_recorded {
            return Err(Refusal::new(Control::Unavailable, "the audit log cannot be written"));
        }
        self.observe_decision(Subject::of(case), None);
        self.stats.count_decision(None);
        self.pulse.decisions.count(case.caller.arrival.started.elapsed().as_micros());
        Ok(())
    }

    /// Records a result that was flagged or withheld. Its call has been counted already.
    pub(crate) fn record_inspected(
        &self,
        caller: &Caller,
        operation: &Operation,
        refusal: Option<&Refusal>,
        report: Report,
    ) {
        let decision = Decision::on(&caller.arrival, refusal, self.clock.now()).by(caller);
        let decision = Decision { stage: Some("result"), report, ..decision.to(operation) };
        _ = self.append(Kind::Decision, &decision);
    }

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

    pub(crate) fn verdict(
        &self,
        arrival: &Arrival,
        checks: Checks,
        refusal: Option<Refusal>,
    ) -> Verdict {
        Verdict {
            checks,
            refusal,
            request_id: arrival.request_id.clone(),
            timestamp: self.clock.now(),
        }
    }

    fn record_refused(&self, decision: &Decision<'_>) {
        let Decision { request_id, agent_id, endpoint, reason, .. } = *decision;
        let blocked_by = decision.blocked_by.map(Control::name);
        tracing::info!(request_id, agent_id, endpoint, blocked_by, reason, "refused");
        self.stats.count_decision(decision.blocked_by);
        self.pulse.decisions.count(decision.duration_us);
        self.pulse.count_refusal(agent_id);
        _ = self.append(Kind::Decision, decision);
    }

    fn append(&self, kind: Kind, record: &impl Serialize) -> Result<Receipt, AuditError> {
        self.audit
            .append(kind, record)
            .inspect_err(|error| tracing::error!(%error, "a record was lost"))
            .inspect_err(|_| self.monitoring.metrics.count_audit_error())
    }
}
