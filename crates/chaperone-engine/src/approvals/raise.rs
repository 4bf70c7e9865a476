//! From a held call to its approval: the one it already has, or a new one.

use chaperone_call::Refusal;
use chaperone_store::{Admission, Claim, Correction, StoreError};
use serde_json::json;

use super::APPROVALS;
use crate::case::Case;
use crate::engine::store_down;
use crate::{Approval, ApprovalStatus, Engine, Operator, ids};

/// From a call's fingerprint to the id of its latest approval.
const HELD_CALLS: &str = "held-calls.1";
const PENDING: &str = "pending approvals";
const PENDING_BYTES: &str = "pending approval bytes";
const MAX_PARAMS_BYTES: usize = 200 << 10;
/// Each pending approval may bring this many bytes of params on average.
const BYTES_EACH: u64 = 16 << 10;

impl Engine {
    /// Repeating a held call gives the same approval, until that is used or has expired.
    pub(crate) async fn approval_for(&self, case: &Case<'_>) -> Result<Approval, Refusal> {
        let fingerprint = case.fingerprint();
        loop {
            let held = self.store.record(HELD_CALLS, &fingerprint).await.map_err(store_down)?;
            if let Some(held) = &held
                && let Some(approval) = self.approval(&held.value).await.map_err(store_down)?
                && !matches!(approval.status, ApprovalStatus::Used | ApprovalStatus::Expired)
            {
                return Ok(approval);
            }
            let approval = self.draft_approval(case).await?;
            let expect = held.map(|held| held.version);
            if self.publish(&approval, &fingerprint, expect).await.map_err(store_down)? {
                self.announce(case, &approval).await;
                return Ok(approval);
            }
        }
    }

    async fn draft_approval(&self, case: &Case<'_>) -> Result<Approval, Refusal> {
        let (caller, held) = (case.caller, case.held_for());
        let cannot_ask =
            |cause: &str| Refusal { reason: format!("{}; {cause}", held.reason), ..held.clone() };
        let params = serde_json::value::to_raw_value(&case.call.params)
            .ok()
            .filter(|params| params.get().len() <= MAX_PARAMS_BYTES)
            .ok_or_else(|| {
                cannot_ask("its params are over 200 KiB, too much for a person to review")
            })?;
        let rules = &caller.config().settings.approvals;
        let window = rules.expires.0;
        let bytes = params.get().len() as u64;
        let most_bytes =
            rules.max_pending.saturating_mul(BYTES_EACH).clamp(MAX_PARAMS_BYTES as u64, 1 << 40);
        let claims = [
            Claim { counter: PENDING, window, limit: rules.max_pending, amount: 1 },
            Claim { counter: PENDING_BYTES, window, limit: most_bytes, amount: bytes },
        ];
        let admission = self.store.admit(&caller.agent.id, &claims).await.map_err(store_down)?;
        let Admission::Admitted { at: created_at, .. } = admission else {
            return Err(cannot_ask("the agent has too many approvals pending to ask for another"));
        };
        Ok(Approval {
            id: ids::random::<10>("apr_"),
            status: ApprovalStatus::Pending,
            agent_id: caller.agent.id.clone(),
            owner: caller.agent.owner.clone(),
            session: caller.session.clone(),
            user: caller.user.clone(),
            operation: case.operation.shown_name().into(),
            method: case.call.method.clone(),
            params,
            redacted: false,
            held_by: held.control,
            reason: held.reason,
            untraced: case.untraced.clone(),
            request_id: caller.request_id().into(),
            created_at,
            expires_at: created_at.plus(window),
            decided_by: None,
            decided_at: None,
            decision_reason: None,
        })
    }

    /// False if another copy of the call got its approval in first.
    async fn publish(
        &self,
        approval: &Approval,
        fingerprint: &str,
        expect: Option<u64>,
    ) -> Result<bool, StoreError> {
        self.save_approval(approval, None).await?;
        let Approval { id, expires_at, .. } = approval;
        let won = self.store.put_record(HELD_CALLS, fingerprint, id, *expires_at, expect).await?;
        if !won {
            self.store.delete_record(APPROVALS, id).await?;
            self.release_pending(approval).await;
        }
        Ok(won)
    }

    async fn announce(&self, case: &Case<'_>, approval: &Approval) {
        let details = json!({
            "approval_id": approval.id,
            "agent_id": approval.agent_id,
            "operation": approval.operation,
            "held_request_id": approval.request_id,
        });
        self.monitoring.metrics.count_approval("raised");
        self.record_change(&Operator::named("policy"), "approval.raise", details).await;
        let shared = case.caller.config().settings.approvals.webhook.as_ref();
        if let Some(webhook) = case.caller.agent.webhook.as_ref().or(shared) {
            self.send_webhook(webhook, approval);
        }
    }

    pub(super) async fn release_pending(&self, approval: &Approval) {
        let window = approval.lifetime();
        let released = [(PENDING, 1), (PENDING_BYTES, approval.params.get().len() as u64)]
            .map(|(counter, reserved)| Correction { counter, window, reserved, actual: 0 });
        if let Err(error) =
            self.store.settle(&approval.agent_id, approval.created_at, &released).await
        {
            tracing::warn!(approval = approval.id, %error, "it counts as pending until it expires");
        }
    }
}
