//! One call, and what the controls have found out about it so far.

use std::sync::Arc;

use chaperone_call::{Call, Checks, Control, Object, Refusal, RuleSource, Value, shown};
use chaperone_policy::{Grant, Located, OnTaint, Operation};
use chaperone_telemetry::Laps;
use serde::{Deserialize, Serialize};

use crate::controls::risk::Assessment;
use crate::credentials::CredentialUse;
use crate::inspection::data_loss::Sent;
use crate::shadow::Waived;
use crate::tools::Round;
use crate::{Approval, Caller, Fate, Lease, McpCall};

pub(crate) struct Case<'a> {
    pub caller: &'a Caller,
    pub call: &'a Call,
    pub operation: &'a Arc<Operation>,
    pub checks: Checks,
    pub laps: Laps,
    /// The grant that lets the call through.
    pub grant: Option<&'a RuleSource>,
    /// Refusals that a person can lift. One approval answers them all.
    pub holds: Vec<Refusal>,
    pub untraced: Vec<Untraced>,
    pub risk: Assessment,
    /// What the call adds to the totals of the data-loss rules.
    pub sent: Sent,
    /// The approval that lifts the holds.
    pub approval: Option<Approval>,
    pub mcp: McpCall<'a>,
    /// Set if an approval that an earlier round of the call used lifts the holds.
    pub round: Option<Round>,
    /// Whether `approval` came with the caller's token.
    pub is_pass: bool,
    pub purpose: Purpose<'a>,
    /// What would have stopped the call, but for shadow mode.
    pub waived: Option<Box<Waived>>,
    pub credential: Option<CredentialUse<'a>>,
    pub lease: Option<Lease>,
    pub issued_token: Option<String>,
}

/// What the agent wants of a decision.
#[derive(Clone, Copy, Debug)]
pub enum Purpose<'a> {
    /// That the call be passed on.
    Passage,
    /// The same, with what is known of an MCP call besides its params.
    Mcp(McpCall<'a>),
    /// The verdict alone, for a call that the agent makes for itself. It needs no credential.
    Verdict,
    /// An access token, which [`Engine::issue_access`](crate::Engine::issue_access) gives.
    Token,
}

impl Purpose<'_> {
    pub(crate) fn is_passage(self) -> bool {
        matches!(self, Self::Passage | Self::Mcp(_))
    }
}

/// The call's operation. For an agent in shadow mode that may be a stand-in, which comes with the
/// refusal that the agent is spared.
pub(crate) fn operation_of(
    caller: &Caller,
    call: &Call,
) -> Result<(Arc<Operation>, Option<Box<Refusal>>), Refusal> {
    let config = caller.config();
    match config.operation(&call.operation) {
        Some(operation) => Ok((operation, None)),
        None if caller.agent.shadow => Ok((
            Operation::stand_in(&call.operation, &config.policy),
            Some(Box::new(undescribed(&call.operation, &call.method))),
        )),
        None => Err(undescribed(&call.operation, &call.method)),
    }
}

pub(crate) fn undescribed(operation: &str, method: &str) -> Refusal {
    Refusal::undescribed(match Operation::undescribed_upstream(operation).map(shown) {
        Some(upstream) => {
            let method = shown(method);
            format!("no operation of the upstream {upstream} describes {method} on this path")
        }
        None => format!("no policy describes the operation {}", shown(operation)),
    })
}

/// A field whose value nothing vouches for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Untraced {
    pub field: String,
    /// The call whose result supplied the value.
    pub source: Option<String>,
}

impl<'a> Case<'a> {
    pub fn new(
        caller: &'a Caller,
        call: &'a Call,
        operation: &'a Arc<Operation>,
        purpose: Purpose<'a>,
    ) -> Self {
        let (checks, holds, untraced, round) = Default::default();
        let mcp = if let Purpose::Mcp(mcp) = purpose { mcp } else { McpCall::default() };
        Self {
            caller,
            call,
            operation,
            checks,
            laps: Laps::default(),
            grant: None,
            holds,
            untraced,
            risk: Assessment::default(),
            sent: Sent::default(),
            approval: None,
            mcp,
            round,
            is_pass: false,
            purpose,
            waived: None,
            credential: None,
            lease: None,
            issued_token: None,
        }
    }

    /// Takes the refusal that [`operation_of`] gave with a stand-in.
    pub fn despite(mut self, undescribed: Option<Box<Refusal>>) -> Self {
        if let Some(refusal) = undescribed {
            self.spare(Fate::Refused, *refusal);
        }
        self
    }

    pub fn grants(&self) -> impl Iterator<Item = &'a Located<Grant>> + use<'a> {
        self.caller.agent.grants_for(&self.operation.name)
    }

    pub fn acts(&self) -> bool {
        self.operation.acts(&self.call.method)
    }

    pub fn approval_id(&self) -> Option<&str> {
        let earlier = self.round.as_ref().map(|round| round.approval.as_str());
        self.approval.as_ref().map(|approval| approval.id.as_str()).or(earlier)
    }

    pub fn hold_or_refuse(&mut self, action: OnTaint, refusal: Refusal) -> Result<(), Refusal> {
        match action {
            OnTaint::Block => return Err(refusal),
            OnTaint::Approval => self.holds.push(refusal),
        }
        Ok(())
    }

    /// Every hold as one refusal, in the name of the first control that raised one.
    pub fn held_for(&self) -> Refusal {
        let reasons: Vec<_> = self.holds.iter().map(|hold| hold.reason.as_str()).collect();
        let first = self.holds.first().cloned();
        let first = first.unwrap_or_else(|| Refusal::new(Control::Approval, ""));
        Refusal { reason: reasons.join("; "), ..first }
    }

    /// The same for the very same call in the same session, whatever the order of its fields.
    pub fn fingerprint(&self) -> String {
        self.fingerprint_with(self.call.unseen.as_deref().unwrap_or_default())
    }

    pub fn fingerprint_with(&self, unseen: &[u8]) -> String {
        let Call { operation, method, params, .. } = self.call;
        let user = self.caller.user.as_deref().unwrap_or_default();
        let mut hasher = blake3::Hasher::new();
        for part in [&self.caller.agent.id, &self.caller.session, user, operation, method] {
            tagged(&mut hasher, b's', part.as_bytes());
        }
        hash_object(&mut hasher, params);
        tagged(&mut hasher, b'u', unseen);
        hasher.finalize().to_hex().to_string()
    }
}

fn tagged(hasher: &mut blake3::Hasher, tag: u8, bytes: &[u8]) {
    hasher.update(&[tag]).update(&(bytes.len() as u64).to_le_bytes()).update(bytes);
}

fn hash_object(hasher: &mut blake3::Hasher, object: &Object) {
    let mut fields: Vec<_> = object.iter().collect();
    fields.sort_unstable_by_key(|(name, _)| *name);
    tagged(hasher, b'{', &(fields.len() as u64).to_le_bytes());
    for (name, value) in fields {
        tagged(hasher, b's', name.as_bytes());
        hash_value(hasher, value);
    }
}

fn hash_value(hasher: &mut blake3::Hasher, value: &Value) {
    match value {
        Value::Null => tagged(hasher, b'0', &[]),
        Value::Bool(flag) => tagged(hasher, b'b', &[u8::from(*flag)]),
        Value::Number(number) => tagged(hasher, b'n', number.as_str().as_bytes()),
        Value::String(text) => tagged(hasher, b's', text.as_bytes()),
        Value::Text(text) => tagged(hasher, b't', text.as_bytes()),
        Value::File(file) => {
            tagged(hasher, b'f', file.name.as_bytes());
            hasher.update(&file.digest);
        }
        Value::Object(object) => hash_object(hasher, object),
        Value::List(items) => {
            tagged(hasher, b'[', &(items.len() as u64).to_le_bytes());
            items.iter().for_each(|item| hash_value(hasher, item));
        }
    }
}
