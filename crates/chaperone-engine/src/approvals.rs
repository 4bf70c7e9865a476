//! Approvals: each is bound to one exact call, expires, and is used once.

mod erase;
mod raise;
mod webhook;

use std::time::Duration;

use chaperone_call::{ApprovalNotice, Control, Refusal, Timestamp, Value, json};
use chaperone_policy::Guards;
use chaperone_store::{Record, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::case::Untraced;
use crate::engine::store_down;
use crate::record::redacted::Redacted;
use crate::{Caller, Engine, Operator, SteeringError};
pub(crate) use webhook::Webhooks;

/// The table's name carries the version of the format of its records.
const APPROVALS: &str = "approvals.1";
/// How long an approval can still be looked up after it has expired.
const KEPT_AFTER_EXPIRY: Duration = Duration::from_secs(3600);
const MAX_LISTED: usize = 100_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Approval {
    pub id: String,
    pub status: ApprovalStatus,
    pub agent_id: String,
    pub owner: Option<String>,
    pub session: String,
    pub user: Option<String>,
    pub operation: String,
    pub method: String,
    /// Whole and unredacted: the person must see the exact call.
    pub params: Box<RawValue>,
    /// Set only on a copy for one who may not decide on it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub redacted: bool,
    pub held_by: Control,
    pub reason: String,
    pub untraced: Vec<Untraced>,
    /// Of the call that was first held.
    pub request_id: String,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub decided_by: Option<String>,
    pub decided_at: Option<Timestamp>,
    pub decision_reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ApprovalStatus {
    Pending,
    Approved,
    Denied,
    Expired,
    Used,
}

impl ApprovalStatus {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Denied => "denied",
            Self::Expired => "expired",
            Self::Used => "used",
        }
    }
}

impl Approval {
    pub fn notice(&self, base_path: &str) -> ApprovalNotice {
        let url = format!("{base_path}/gateway/approvals/{}", self.id);
        ApprovalNotice { id: self.id.clone(), status: self.status.name(), url }
    }

    /// With no more of the params than the audit log has.
    pub fn without_values(self) -> Self {
        let params = match json::parse(self.params.get().as_bytes()).map(|node| node.to_value()) {
            Ok(Value::Object(params)) => params,
            _ => Default::default(),
        };
        let shown = serde_json::value::to_raw_value(&Redacted::params(&params, &Guards::default()));
        Self { params: shown.unwrap_or_default(), redacted: true, ..self }
    }

    pub(crate) fn lifetime(&self) -> Duration {
        self.expires_at.since(self.created_at)
    }
}

impl Engine {
    pub async fn approval(&self, id: &str) -> Result<Option<Approval>, StoreError> {
        Ok(self.load_approval(id).await?.map(|(approval, _)| approval))
    }

    /// An approval that this agent asked for.
    pub async fn approval_of(
        &self,
        caller: &Caller,
        id: &str,
    ) -> Result<Option<Approval>, Refusal> {
        let approval = self.approval(id).await.map_err(store_down)?;
        Ok(approval.filter(|approval| approval.agent_id == caller.agent.id))
    }

    /// Newest first.
    pub async fn approvals(&self) -> Result<Vec<Approval>, StoreError> {
        let records = self.store.records(APPROVALS, MAX_LISTED).await?;
        let mut approvals: Vec<_> = records.iter().filter_map(|r| self.read_approval(r)).collect();
        approvals.sort_by_key(|approval| std::cmp::Reverse(approval.created_at));
        Ok(approvals)
    }

    pub async fn approve(
        &self,
        by: &Operator,
        id: &str,
        why: Option<&str>,
    ) -> Result<Approval, SteeringError> {
        self.decide(by, id, ApprovalStatus::Approved, why).await
    }

    pub async fn deny(
        &self,
        by: &Operator,
        id: &str,
        why: Option<&str>,
    ) -> Result<Approval, SteeringError> {
        self.decide(by, id, ApprovalStatus::Denied, why).await
    }

    async fn decide(
        &self,
        by: &Operator,
        id: &str,
        status: ApprovalStatus,
        why: Option<&str>,
    ) -> Result<Approval, SteeringError> {
        let unknown = || SteeringError::Unknown("approval", "with that id".into());
        let (mut approval, version) = self.load_approval(id).await?.ok_or_else(unknown)?;
        if approval.status != ApprovalStatus::Pending {
            let state = approval.status.name();
            return Err(SteeringError::Conflict(format!("approval {id} is already {state}")));
        }
        approval.status = status;
        approval.decided_by = Some(by.name.clone());
        approval.decided_at = Some(self.clock.now());
        approval.decision_reason = why.map(Into::into);
        if !self.save_approval(&approval, Some(version)).await? {
            return Err(SteeringError::Conflict(format!("approval {id} has just been decided")));
        }
        self.release_pending(&approval).await;
        self.monitoring.metrics.count_approval(status.name());
        let details = serde_json::json!({
            "approval_id": id,
            "agent_id": approval.agent_id,
            "operation": approval.operation,
            "held_request_id": approval.request_id,
            "why": why,
        });
        let approved = status == ApprovalStatus::Approved;
        self.record_change(
            by,
            if approved { "approval.approve" } else { "approval.deny" },
            details,
        )
        .await;
        Ok(approval)
    }

    /// Only for show: the counter in the store is what makes an approval single-use.
    pub(crate) async fn mark_used(&self, id: &str) {
        let marked = async {
            let Some((approval, version)) = self.load_approval(id).await? else { return Ok(false) };
            self.save_approval(
                &Approval { status: ApprovalStatus::Used, ..approval },
                Some(version),
            )
            .await
        };
        if let Err(error) = Box::pin(marked).await {
            tracing::warn!(approval = id, %error, "a used approval still shows as approved");
        }
    }

    async fn load_approval(&self, id: &str) -> Result<Option<(Approval, u64)>, StoreError> {
        let record = self.store.record(APPROVALS, id).await?;
        Ok(record.and_then(|record| Some((self.read_approval(&record)?, record.version))))
    }

    fn read_approval(&self, record: &Record) -> Option<Approval> {
        let mut approval: Approval = serde_json::from_str(&record.value)
            .inspect_err(|_| tracing::error!(approval = record.key, "its record cannot be read"))
            .ok()?;
        let is_open = matches!(approval.status, ApprovalStatus::Pending | ApprovalStatus::Approved);
        if is_open && approval.expires_at <= self.clock.now() {
            approval.status = ApprovalStatus::Expired;
        }
        Some(approval)
    }

    async fn save_approval(
        &self,
        approval: &Approval,
        expect: Option<u64>,
    ) -> Result<bool, StoreError> {
        let value = serde_json::to_string(approval).unwrap_or_default();
        let kept_until = approval.expires_at.plus(KEPT_AFTER_EXPIRY);
        self.store.put_record(APPROVALS, &approval.id, &value, kept_until, expect).await
    }
}
