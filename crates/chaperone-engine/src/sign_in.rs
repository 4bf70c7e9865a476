//! From what a request shows to the agent that it is. This runs before the body is read.

mod lockout;

use std::sync::{Arc, OnceLock};

use chaperone_call::{Control, Refusal, Timestamp, Verdict};
use chaperone_policy::{Agent, key_hash};
use chaperone_store::IssuedKey;

use crate::engine::store_down;
use crate::{Arrival, Caller, Engine, ids};

const DEFAULT_SESSION: &str = "default";

#[derive(Debug, Default)]
pub struct Presented<'a> {
    pub key: Option<&'a str>,
    /// The names in a client certificate that the listener has verified.
    pub certificate_names: &'a [String],
    pub agent_id: Option<&'a str>,
    pub session: Option<&'a str>,
    pub user_prompt: Option<&'a str>,
}

/// What a key or a certificate proves.
struct Identity {
    agent: Arc<Agent>,
    key_id: Option<String>,
}

impl Engine {
    pub async fn sign_in(
        &self,
        arrival: &Arrival,
        presented: Presented<'_>,
    ) -> Result<Caller, Verdict> {
        let identity = match self.identify(arrival, &presented).await {
            Ok(identity) => identity,
            Err(refusal) => {
                if refusal.status == 401 {
                    self.count_failed_sign_in(arrival).await;
                }
                return Err(self.turn_away(arrival, refusal));
            }
        };
        let session = presented.session.filter(|id| !id.is_empty());
        let caller = Caller {
            arrival: arrival.clone(),
            agent: identity.agent,
            session: ids::plain_or_hashed(session.unwrap_or(DEFAULT_SESSION)),
            user: None,
            key_id: identity.key_id,
            memory: OnceLock::new(),
        };
        match self.let_in(&caller, &presented).await {
            Ok(()) => Ok(caller),
            Err(refusal) => Err(self.refuse(&caller, None, refusal).await),
        }
    }

    async fn identify(
        &self,
        arrival: &Arrival,
        presented: &Presented<'_>,
    ) -> Result<Identity, Refusal> {
        self.check_lockout(arrival)?;
        let policy = &arrival.config.policy;
        let certified =
            presented.certificate_names.iter().find_map(|name| policy.agent_with_certificate(name));
        let identity = match (presented.key, certified) {
            (Some(key), _) => self.identify_key(arrival, key).await?,
            (None, Some(agent)) => Identity { agent: agent.clone(), key_id: None },
            (None, None) => {
                let reason = "no key was sent; send the agent's key as Authorization: Bearer <key>";
                return Err(Refusal::unauthenticated(reason));
            }
        };
        if certified.is_some_and(|agent| agent.id != identity.agent.id) {
            return Err(Refusal::unauthenticated(
                "the key and the certificate name different agents",
            ));
        }
        if let Some(allowed) = &identity.agent.addresses
            && !allowed.iter().any(|network| network.contains(arrival.address))
        {
            let reason = format!("{} may not call from this address", identity.agent.id);
            return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&allowed.source));
        }
        Ok(identity)
    }

    async fn identify_key(&self, arrival: &Arrival, key: &str) -> Result<Identity, Refusal> {
        let policy = &arrival.config.policy;
        let unknown = || Refusal::unauthenticated("the key is not valid");
        let hash = key_hash(key);
        if let Some((agent, expires)) = policy.agent_with_key(&hash) {
            self.check_expiry(expires)?;
            return Ok(Identity { agent: agent.clone(), key_id: None });
        }
        let hash = hex::encode(hash);
        let mut roster = self.store.roster().map_err(store_down)?;
        if roster.get::<IssuedKey>(&hash).is_none() && crate::keys::looks_issued(key) {
            // Another node may have issued it a moment ago.
            self.store.refresh_roster().await.map_err(store_down)?;
            roster = self.store.roster().map_err(store_down)?;
        }
        let issued = roster.get::<IssuedKey>(&hash).ok_or_else(unknown)?;
        self.check_expiry(issued.expires_at)?;
        let agent = policy.agent(&issued.agent).ok_or_else(unknown)?;
        Ok(Identity { agent: agent.clone(), key_id: Some(issued.key_id.clone()) })
    }

    fn check_expiry(&self, expires: Option<Timestamp>) -> Result<(), Refusal> {
        match expires {
            Some(at) if at <= self.clock.now() => {
                Err(Refusal::unauthenticated("the key has expired"))
            }
            _ => Ok(()),
        }
    }

    async fn let_in(&self, caller: &Caller, presented: &Presented<'_>) -> Result<(), Refusal> {
        if presented.agent_id.is_some_and(|claimed| claimed != caller.agent.id) {
            let reason = format!("X-Agent-ID does not name the key's agent, {}", caller.agent.id);
            return Err(Refusal::new(Control::AgentIdentity, reason));
        }
        self.check_not_frozen(&caller.agent)?;
        // Now, so that a call which is refused later cannot keep the prompt out of its session.
        match presented.user_prompt {
            Some(prompt) => self.hear_user(caller, prompt).await,
            None => Ok(()),
        }
    }
}
