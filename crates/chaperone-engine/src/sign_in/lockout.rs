//! Shuts out an address that keeps failing to sign in.

use chaperone_call::{Control, Refusal};
use chaperone_store::{Admission, Claim, Lockout, StoreError};

use crate::engine::store_down;
use crate::{Arrival, Engine, Operator};

const FAILURES: &str = "failed-sign-ins";

impl Engine {
    pub(super) fn check_lockout(&self, arrival: &Arrival) -> Result<(), Refusal> {
        if arrival.config.policy.lockout.is_none() {
            return Ok(());
        }
        let roster = self.store.roster().map_err(store_down)?;
        let lockout = roster.get::<Lockout>(&arrival.address.to_string());
        match lockout.map(|lockout| lockout.until.since(self.clock.now())) {
            Some(left) if !left.is_zero() => Err(Refusal {
                retry_after: Some(left),
                ..Refusal::new(
                    Control::AgentIdentity,
                    "this address is locked out after too many failed sign-ins",
                )
            }),
            _ => Ok(()),
        }
    }

    pub(super) async fn count_failed_sign_in(&self, arrival: &Arrival) {
        if let Err(error) = self.lock_out_if_due(arrival).await {
            tracing::error!(%error, "a failed sign-in could not be counted");
        }
    }

    async fn lock_out_if_due(&self, arrival: &Arrival) -> Result<(), StoreError> {
        let Some(rule) = arrival.config.policy.lockout else { return Ok(()) };
        let address = arrival.address.to_string();
        let (scope, window) = (format!("@{address}"), rule.failures.window.0);
        let claim = Claim { counter: FAILURES, window, limit: rule.failures.limit, amount: 1 };
        if let Admission::Refused { .. } = self.store.admit(&scope, &[claim]).await? {
            let until = self.clock.now().plus(rule.duration.0);
            let details = serde_json::json!({"address": address, "until": until});
            self.store.enter(Lockout { address, until }).await?;
            self.store.reset(&scope, FAILURES, window).await?;
            self.record_change(&Operator::named("lockout"), "address.lock_out", details).await;
        }
        Ok(())
    }
}
