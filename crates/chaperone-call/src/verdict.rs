//! What the controls decided, and the body that tells the agent.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::ser::{SerializeMap, Serializer};
use serde::{Deserialize, Serialize};

use crate::{RiskScore, Timestamp};

/// The controls, in the order in which they run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    SchemaValidation,
    AgentIdentity,
    ParameterGuards,
    ContentInspection,
    TaintTracking,
    Risk,
    Approval,
    RateLimiting,
    Budget,
    /// Not a control of its own: the store or the audit log that one needs is down.
    Unavailable,
}

impl Control {
    pub const ALL: [Self; Self::Unavailable as usize + 1] = [
        Self::SchemaValidation,
        Self::AgentIdentity,
        Self::ParameterGuards,
        Self::ContentInspection,
        Self::TaintTracking,
        Self::Risk,
        Self::Approval,
        Self::RateLimiting,
        Self::Budget,
        Self::Unavailable,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::SchemaValidation => "schema_validation",
            Self::AgentIdentity => "agent_identity",
            Self::ParameterGuards => "parameter_guards",
            Self::ContentInspection => "content_inspection",
            Self::TaintTracking => "taint_tracking",
            Self::Risk => "risk",
            Self::Approval => "approval",
            Self::RateLimiting => "rate_limiting",
            Self::Budget => "budget",
            Self::Unavailable => "unavailable",
        }
    }

    fn usual_status(self) -> u16 {
        match self {
            Self::SchemaValidation | Self::ContentInspection => 400,
            Self::RateLimiting | Self::Budget => 429,
            Self::Unavailable => 503,
            _ => 403,
        }
    }

    /// These five stand in every verdict, as `null` when they were not reached.
    fn is_always_shown(self) -> bool {
        matches!(
            self,
            Self::SchemaValidation
                | Self::AgentIdentity
                | Self::ParameterGuards
                | Self::TaintTracking
                | Self::RateLimiting
        )
    }
}

/// Where a rule is written.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct RuleSource {
    pub file: Arc<str>,
    pub line: usize,
}

impl fmt::Display for RuleSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// The approval that a held call waits for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ApprovalNotice {
    pub id: String,
    pub status: &'static str,
    pub url: String,
}

/// Why a call may not go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub control: Control,
    pub status: u16,
    /// It goes into the audit log, so it quotes nothing that could be a secret or personal data.
    pub reason: String,
    pub rule: Option<RuleSource>,
    pub retry_after: Option<Duration>,
    pub approval: Option<Box<ApprovalNotice>>,
}

impl Refusal {
    pub fn new(control: Control, reason: impl Into<String>) -> Self {
        Self {
            control,
            status: control.usual_status(),
            reason: reason.into(),
            rule: None,
            retry_after: None,
            approval: None,
        }
    }

    /// A call that cannot be read in exactly one way.
    pub fn malformed(reason: impl Into<String>) -> Self {
        Self::new(Control::SchemaValidation, reason)
    }

    pub fn too_large(reason: impl Into<String>) -> Self {
        Self::malformed(reason).with_status(413)
    }

    pub fn undescribed(reason: impl Into<String>) -> Self {
        Self::malformed(reason).with_status(403)
    }

    pub fn unauthenticated(reason: impl Into<String>) -> Self {
        Self::new(Control::AgentIdentity, reason).with_status(401)
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// A rule that stands in no file, such as the rate of a user, is not named.
    pub fn by_rule(self, rule: &RuleSource) -> Self {
        Self { rule: (!rule.file.is_empty()).then(|| rule.clone()), ..self }
    }

    /// The object in which the model vendors' SDKs look for a reason.
    pub fn error(&self) -> serde_json::Value {
        serde_json::json!({"type": "chaperone_refused", "code": self.control, "message": self.reason})
    }
}

/// What each control that passed had to say.
#[derive(Clone, Debug, Default)]
pub struct Checks {
    details: [Option<Cow<'static, str>>; Control::ALL.len()],
    pub risk: Option<RiskScore>,
}

impl Checks {
    pub fn pass(&mut self, control: Control, details: impl Into<Cow<'static, str>>) {
        if let Some(slot) = self.details.get_mut(control as usize) {
            *slot = Some(details.into());
        }
    }
}

/// The controls that a call passed before any refused it. It serialises as their names.
#[derive(Clone, Copy, Debug)]
pub struct Passed<'a> {
    checks: &'a Checks,
    blocked_by: Option<Control>,
}

impl Checks {
    pub fn passed(&self, blocked_by: Option<Control>) -> Passed<'_> {
        Passed { checks: self, blocked_by }
    }
}

impl Serialize for Passed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let all = Control::ALL.into_iter().zip(&self.checks.details);
        let reached = all.take_while(|(control, _)| Some(*control) != self.blocked_by);
        serializer
            .collect_seq(reached.filter_map(|(control, said)| said.as_ref().and(Some(control))))
    }
}

/// The decision on one call. It serialises as the body that the agent gets.
#[derive(Clone, Debug)]
pub struct Verdict {
    pub checks: Checks,
    pub refusal: Option<Refusal>,
    pub request_id: String,
    pub timestamp: Timestamp,
}

impl Verdict {
    /// The reason of a verdict that allows.
    pub const ALLOWED: &str = "all checks passed";

    pub fn reason(&self) -> &str {
        self.refusal.as_ref().map_or(Self::ALLOWED, |refusal| &refusal.reason)
    }
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut body = serializer.serialize_map(None)?;
        body.serialize_entry("allowed", &self.refusal.is_none())?;
        body.serialize_entry("blocked_by", &self.refusal.as_ref().map(|r| r.control))?;
        body.serialize_entry("reason", self.reason())?;
        body.serialize_entry("security_checks", &SecurityChecks(self))?;
        body.serialize_entry("request_id", &self.request_id)?;
        body.serialize_entry("timestamp", &self.timestamp)?;
        if let Some(refusal) = &self.refusal {
            if let Some(approval) = &refusal.approval {
                body.serialize_entry("approval", approval)?;
            }
            body.serialize_entry("error", &refusal.error())?;
        }
        body.end()
    }
}

struct SecurityChecks<'a>(&'a Verdict);

#[derive(Serialize)]
struct Check<'a> {
    passed: bool,
    details: &'a str,
    #[serde(flatten)]
    risk: Option<RiskScore>,
}

impl Serialize for SecurityChecks<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Verdict { checks, refusal, .. } = self.0;
        let shown = Control::ALL.iter().zip(&checks.details).filter_map(|(control, passed)| {
            let risk = checks.risk.filter(|_| *control == Control::Risk);
            let check = match refusal {
                Some(refusal) if refusal.control == *control => {
                    Some(Check { passed: false, details: &refusal.reason, risk })
                }
                // A held call has run on past its control, but the verdict ends there.
                Some(refusal) if refusal.control < *control => None,
                _ => passed.as_deref().map(|details| Check { passed: true, details, risk }),
            };
            (check.is_some() || control.is_always_shown()).then_some((control.name(), check))
        });
        serializer.collect_map(shown)
    }
}
