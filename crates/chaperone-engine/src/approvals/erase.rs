//! Deletes the approvals of a user who has been erased.

use chaperone_store::{Erasure, StoreError};

use super::APPROVALS;
use crate::{Approval, ApprovalStatus, Engine, user_digest};

impl Engine {
    /// Gives those that it deleted.
    pub async fn erase_approvals(&self, erasure: &Erasure) -> Result<Vec<Approval>, StoreError> {
        let mut approvals = self.approvals().await?;
        approvals.retain(|approval| {
            approval.created_at <= erasure.through
                && approval.user.as_deref().map(user_digest).as_ref() == Some(&erasure.user_digest)
        });
        for approval in &approvals {
            self.store.delete_record(APPROVALS, &approval.id).await?;
            if approval.status == ApprovalStatus::Pending {
                self.release_pending(approval).await;
            }
        }
        Ok(approvals)
    }
}
