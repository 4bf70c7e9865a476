//! From what a request shows to the agent that it is. This runs before the body is read.

mod lockout;
pub(crate) mod providers;

use std::sync::{Arc, OnceLock};

use chaperone_call::{Control, Refusal, Timestamp, Verdict, quotes_key};
use chaperone_policy::{Agent, Config, KeyHash, key_hash};
use chaperone_store::IssuedKey;
use serde::{Deserialize, Serialize};

use crate::engine::store_down;
use crate::tokens::{Access, Jwt};
use crate::{Arrival, Caller, Engine};

pub(crate) const DEFAULT_SESSION: &str = "default";

#[derive(Debug, Default)]
pub struct Presented<'a> {
    pub key: Option<&'a str>,
    /// The names in a client certificate that the listener has verified.
    pub certificate_names: &'a [String],
    pub agent_id: Option<&'a str>,
    pub session: Option<&'a str>,
    pub user_prompt: Option<&'a str>,
}

/// What a key, a token or a certificate proves.
pub(crate) struct Identity {
    pub agent: Arc<Agent>,
    pub proof: Proof,
    pub key_id: Option<String>,
    pub user: Option<String>,
    pub token: Option<Box<Access>>,
}

/// What an agent signed in with. An access token carries this, and ends when it does.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Proof {
    Key(KeyHash),
    Certificate(String),
    Provider { name: String, expires_at: Timestamp },
}

impl Identity {
    pub fn of(agent: &Arc<Agent>, proof: Proof) -> Self {
        Self { agent: agent.clone(), proof, key_id: None, user: None, token: None }
    }
}

impl Caller {
    pub(crate) fn new(arrival: Arrival, identity: Identity) -> Self {
        Self {
            arrival,
            agent: identity.agent,
            session: DEFAULT_SESSION.into(),
            user: identity.user,
            key_id: identity.key_id,
            proof: identity.proof,
            token: identity.token,
            signed_session: None,
            is_dry_run: false,
            memory: OnceLock::new(),
            notes: Default::default(),
        }
    }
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
                    self.watch_failed_sign_in(arrival, &presented);
                    self.count_failed_sign_in(arrival).await;
                }
                return Err(self.turn_away(arrival, refusal));
            }
        };
        let mut caller = Caller::new(arrival.clone(), identity);
        match self.let_in(&mut caller, &presented).await {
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
        let mut names = presented.certificate_names.iter();
        let certified = names.find_map(|name| Some((policy.agent_with_certificate(name)?, name)));
        let identity = match (presented.key, certified) {
            (Some(key), _) => self.identify_key(&arrival.config, key).await?,
            (None, Some((agent, name))) => Identity::of(agent, Proof::Certificate(name.clone())),
            (None, None) => {
                let reason = "no key was sent; send the agent's key as Authorization: Bearer <key>";
                return Err(Refusal::unauthenticated(reason));
            }
        };
        if certified.is_some_and(|(agent, _)| agent.id != identity.agent.id) {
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

    async fn identify_key(&self, config: &Config, key: &str) -> Result<Identity, Refusal> {
        let hash = key_hash(key);
        if let Some(identity) = self.holder_of(config, hash)? {
            return Ok(identity);
        }
        // Boxed, so that the many calls with a plain key carry none of this state.
        if let Some(jwt) = Jwt::read(key) {
            return match jwt.kind() {
                Some(_) => Box::pin(self.identify_token(config, &jwt)).await,
                None => Box::pin(self.identify_by_provider(config, &jwt)).await,
            };
        }
        if crate::steering::keys::looks_issued(key) {
            // Another node may have issued it a moment ago.
            self.store.refresh_roster().await.map_err(store_down)?;
        }
        self.holder_of(config, hash)?.ok_or_else(not_valid)
    }

    /// Whether what once signed `agent` in would still do so.
    pub(crate) async fn identity_of(
        &self,
        config: &Config,
        proof: Proof,
        agent: &str,
    ) -> Result<Identity, Refusal> {
        let identity = match &proof {
            Proof::Key(hash) => {
                if self.holder_of(config, *hash)?.is_none() {
                    self.store.refresh_roster().await.map_err(store_down)?;
                }
                self.holder_of(config, *hash)?
            }
            Proof::Certificate(name) => {
                config.policy.agent_with_certificate(name).map(|agent| Identity::of(agent, proof))
            }
            Proof::Provider { name, expires_at } => {
                self.check_expiry(Some(*expires_at))?;
                let is_known =
                    config.settings.identity_providers.iter().any(|(own, _)| own == name);
                config
                    .policy
                    .agent(agent)
                    .filter(|_| is_known)
                    .map(|agent| Identity::of(agent, proof))
            }
        };
        identity.filter(|identity| identity.agent.id == agent).ok_or_else(not_valid)
    }

    fn holder_of(&self, config: &Config, hash: KeyHash) -> Result<Option<Identity>, Refusal> {
        if let Some((agent, expires)) = config.policy.agent_with_key(&hash) {
            self.check_expiry(expires)?;
            return Ok(Some(Identity::of(agent, Proof::Key(hash))));
        }
        let roster = self.store.roster().map_err(store_down)?;
        let Some(issued) = roster.get::<IssuedKey>(&hex::encode(hash)) else { return Ok(None) };
        self.check_expiry(issued.expires_at)?;
        Ok(self.agent(config, &issued.agent).map(|agent| Identity {
            key_id: Some(issued.key_id.clone()),
            ..Identity::of(&agent, Proof::Key(hash))
        }))
    }

    fn check_expiry(&self, expires: Option<Timestamp>) -> Result<(), Refusal> {
        match expires {
            Some(at) if at <= self.clock.now() => {
                Err(Refusal::unauthenticated("the key has expired"))
            }
            _ => Ok(()),
        }
    }

    async fn let_in(&self, caller: &mut Caller, presented: &Presented<'_>) -> Result<(), Refusal> {
        if presented.agent_id.is_some_and(|claimed| claimed != caller.agent.id) {
            let reason = format!("X-Agent-ID does not name the key's agent, {}", caller.agent.id);
            return Err(Refusal::new(Control::AgentIdentity, reason));
        }
        self.check_not_frozen(&caller.agent)?;
        let holds_key = |id: &&str| presented.key.is_some_and(|key| quotes_key(id, key));
        let stand_in = presented.session.filter(holds_key).map(crate::ids::hashed);
        self.enter_session(caller, stand_in.as_deref().or(presented.session)).await?;
        // Now, so that a call which is refused later cannot keep the prompt out of its session.
        match presented.user_prompt {
            Some(prompt) => self.hear_user(caller, prompt).await,
            None => Ok(()),
        }
    }
}

pub(crate) fn not_valid() -> Refusal {
    Refusal::unauthenticated("the key is not valid")
}
