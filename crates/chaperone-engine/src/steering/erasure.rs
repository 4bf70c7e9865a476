//! Takes one user out of the store.

use std::collections::BTreeSet;

use chaperone_store::{Erasure, StoreError};
use serde_json::json;

use crate::{Engine, Operator, SteeringError, ids};

/// What stands for a user, as the log shows them, once they have been erased.
pub fn user_digest(user: &str) -> String {
    hex::encode(blake3::derive_key("chaperone erased user 1", user.as_bytes()))
}

/// A user's id as the log shows it. The stand-in for one that is not plain may be given as well.
pub fn logged_user(id: &str) -> String {
    let digits = id.strip_prefix('~').filter(|digits| digits.len() == 32);
    match digits.is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit())) {
        true => id.into(),
        false => ids::plain_or_hashed(id),
    }
}

impl Engine {
    /// Tells every node that all which `user` has done so far is to go, and records that.
    pub async fn order_erasure(&self, by: &Operator, user: &str) -> Result<Erasure, SteeringError> {
        let erasure = Erasure { user_digest: user_digest(user), through: self.clock.now() };
        self.store.enter(erasure.clone()).await?;
        self.record_change(by, "user.erase", json!({"user_digest": erasure.user_digest})).await;
        Ok(erasure)
    }

    pub fn erasures(&self) -> Result<Vec<Erasure>, StoreError> {
        Ok(self.store.roster()?.all::<Erasure>().cloned().collect())
    }

    /// Each session is an agent's id and its own. Gives the number that held any text.
    pub async fn erase_sessions(
        &self,
        user: &str,
        sessions: &BTreeSet<(String, String)>,
    ) -> Result<u64, StoreError> {
        let mut erased = 0;
        for (agent, session) in sessions {
            erased += u64::from(self.store.forget_session(agent, session).await?);
        }
        for agent in sessions.iter().map(|(agent, _)| agent).collect::<BTreeSet<_>>() {
            match self.named_agent(agent).await {
                Ok(agent) => self.forget_spending(&agent, user).await?,
                Err(SteeringError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(erased)
    }
}
