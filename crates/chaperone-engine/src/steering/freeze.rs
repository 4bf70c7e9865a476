//! The kill switch, and the circuit breaker that pulls it.

use chaperone_call::{Control, Refusal};
use chaperone_policy::Agent;
use chaperone_store::{Admission, Claim, Freeze, Roster};
use serde_json::json;

use crate::engine::store_down;
use crate::{Engine, Operator, SteeringError};

/// Stands for every agent where one is named. Lifting it leaves single freezes in place.
pub const ALL_AGENTS: &str = "*";
const REFUSALS: &str = "refusals";

impl Engine {
    pub async fn freeze(
        &self,
        by: &Operator,
        agent: &str,
        reason: &str,
    ) -> Result<(), SteeringError> {
        if agent != ALL_AGENTS {
            self.named_agent(agent).await?;
        }
        let at = self.clock.now();
        let freeze = Freeze { agent: agent.into(), by: by.name.clone(), reason: reason.into(), at };
        self.store.enter(freeze).await?;
        self.record_change(by, "agent.freeze", json!({"agent_id": agent, "why": reason})).await;
        Ok(())
    }

    pub async fn unfreeze(&self, by: &Operator, agent: &str) -> Result<(), SteeringError> {
        let config = self.config();
        let known = self.agent(&config, agent);
        if let Some(rate) = known.as_ref().and_then(|agent| agent.circuit_breaker) {
            self.store.reset(agent, REFUSALS, rate.window.0).await?;
        }
        self.revoke_tokens_of_frozen(agent).await?;
        if !self.store.strike::<Freeze>(agent).await? && known.is_none() && agent != ALL_AGENTS {
            return Err(SteeringError::unknown("agent", agent));
        }
        self.record_change(by, "agent.unfreeze", json!({"agent_id": agent})).await;
        Ok(())
    }

    pub async fn freezes(&self) -> Result<Vec<Freeze>, SteeringError> {
        self.store.refresh_roster().await?;
        Ok(self.store.roster()?.all::<Freeze>().cloned().collect())
    }

    pub(crate) fn check_not_frozen(&self, agent: &Agent) -> Result<(), Refusal> {
        let roster = self.store.roster().map_err(store_down)?;
        frozen(&roster, agent).map_or(Ok(()), Err)
    }

    /// Resolves when the agent is frozen, so that a call in flight can be cut off.
    pub async fn until_frozen(&self, agent: &Agent) -> Refusal {
        let mut changes = self.store.roster_changes();
        loop {
            if let Some(refusal) =
                self.store.roster().ok().and_then(|roster| frozen(&roster, agent))
            {
                return refusal;
            }
            if changes.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
    }

    /// Counts a refusal against the agent's circuit breaker. Waiting for a person is no fault of
    /// the agent's, and nor is an outage.
    pub(crate) async fn count_refusal(&self, agent: &Agent, refusal: &Refusal) {
        let Some(rate) = agent.circuit_breaker else { return };
        let waiting = refusal.approval.as_ref().is_some_and(|held| held.status == "pending");
        if waiting
            || refusal.control == Control::Unavailable
            || self.check_not_frozen(agent).is_err()
        {
            return;
        }
        let claim =
            Claim { counter: REFUSALS, window: rate.window.0, limit: rate.limit, amount: 1 };
        let tripped = match self.store.admit(&agent.id, &[claim]).await {
            Ok(Admission::Admitted { left, .. }) if !left.contains(&0) => return,
            Ok(_) => {
                let reason = format!("{} refusals within {}", rate.limit, rate.window);
                self.freeze(&Operator::named("circuit breaker"), &agent.id, &reason).await
            }
            Err(error) => Err(error.into()),
        };
        if let Err(error) = tripped {
            tracing::error!(agent = agent.id, %error, "the circuit breaker could not act");
        }
    }
}

fn frozen(roster: &Roster, agent: &Agent) -> Option<Refusal> {
    let freeze = roster.get::<Freeze>(&agent.id).or_else(|| roster.get(ALL_AGENTS))?;
    let reason = format!("{} is frozen (by {}, at {})", agent.id, freeze.by, freeze.at);
    Some(Refusal::new(Control::AgentIdentity, reason))
}
