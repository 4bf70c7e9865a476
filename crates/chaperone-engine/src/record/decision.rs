//! The record of a decision.

use std::net::IpAddr;

use chaperone_call::{Control, Passed, Refusal, RuleSource, Timestamp, Verdict};
use chaperone_policy::Operation;
use serde::Serialize;

use super::UNKNOWN;
use super::redacted::Redacted;
use crate::baseline::Anomalies;
use crate::case::{Case, Purpose, Untraced};
use crate::credentials::CredentialUse;
use crate::inspection::Report;
use crate::shadow::{LET_THROUGH, Waived};
use crate::{Arrival, Caller};

#[derive(Serialize)]
pub(super) struct Decision<'a> {
    timestamp: Timestamp,
    pub request_id: &'a str,
    pub agent_id: &'a str,
    pub endpoint: &'a str,
    allowed: bool,
    pub blocked_by: Option<Control>,
    pub reason: &'a str,
    rule: Option<&'a RuleSource>,
    /// What would have stopped a call that only shadow mode let through.
    #[serde(skip_serializing_if = "Option::is_none")]
    shadow: Option<&'a Waived>,
    policy_version: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    passed: Option<Passed<'a>>,
    session: Option<&'a str>,
    owner: Option<&'a str>,
    address: IpAddr,
    params: Option<Redacted<'a>>,
    pub duration_us: u128,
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
    pub anomalies: Anomalies,
    /// Set on a further decision, about what came back from a call that was allowed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage: Option<&'static str>,
    #[serde(flatten)]
    pub report: Report,
}

impl<'a> Decision<'a> {
    pub fn on(arrival: &'a Arrival, refusal: Option<&'a Refusal>, timestamp: Timestamp) -> Self {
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
            shadow: None,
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

    pub fn by(self, caller: &'a Caller) -> Self {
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

    pub fn to(self, operation: &'a Operation) -> Self {
        Self {
            endpoint: operation.shown_name(),
            rule: self.rule.or(operation.source.as_ref()),
            ..self
        }
    }

    pub fn of(case: &'a Case<'_>, refusal: Option<&'a Refusal>, timestamp: Timestamp) -> Self {
        let decision = Self::on(&case.caller.arrival, refusal, timestamp).by(case.caller);
        let shadow = case.waived.as_deref().filter(|_| refusal.is_none());
        let decision = Self {
            reason: if shadow.is_some() { LET_THROUGH } else { decision.reason },
            shadow,
            rule: decision.rule.or(shadow.and_then(|it| it.refusal.rule.as_ref())).or(case.grant),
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
            token_request: matches!(case.purpose, Purpose::Token),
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
