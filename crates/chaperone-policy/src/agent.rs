//! Who may call, and what each may do.

use std::str::FromStr;
use std::sync::Arc;

use chaperone_call::{RuleSource, Timestamp};
use chaperone_detect::private::Kinds;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::grants::Grants;
use crate::operation::kinds;
use crate::yaml::ShortOrFull;
use crate::{
    DataLoss, Grant, Injection, Located, Moderator, Network, OneOrMany, Rate, Span, UsdRate,
    Webhook,
};

/// The SHA-256 of a key. Keys are long and random, so a slow hash would add nothing.
pub type KeyHash = [u8; 32];

pub fn key_hash(key: &str) -> KeyHash {
    let digest = ring::digest::digest(&ring::digest::SHA256, key.as_bytes());
    digest.as_ref().try_into().unwrap_or_default()
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Agent {
    #[serde(skip)]
    pub id: String,
    #[serde(skip)]
    pub source: RuleSource,
    /// The person who answers for it.
    pub owner: Option<String>,
    pub(crate) keys: Vec<Located<Key>>,
    /// Subject alternative names of the client certificates that sign it in.
    pub(crate) certificates: OneOrMany<String>,
    /// Where it may call from. `None` is anywhere.
    pub addresses: Option<Located<OneOrMany<Network>>>,
    pub(crate) roles: Located<OneOrMany<String>>,
    #[serde(rename = "allow")]
    pub(crate) own_grants: Grants,
    /// Shared with the other agents that have those roles.
    #[serde(skip)]
    pub(crate) role_grants: Vec<Arc<Grants>>,
    /// Lets through what the policy would refuse or hold, and records that it would have.
    pub shadow: bool,
    pub rate: Located<OneOrMany<Rate>>,
    /// At most this many calls in any second.
    pub burst: Option<Located<u64>>,
    pub budget: Located<Budget>,
    /// A cap on a model's output that holds on every API.
    pub max_output_tokens: Option<Located<u64>>,
    pub check_functions: bool,
    /// What is taken out of the text that it sends to a model.
    #[serde(deserialize_with = "kinds")]
    pub redact: Kinds,
    /// Numbers the marks of `redact`, and puts the values back in the model's answer.
    pub placeholders: bool,
    /// Put first in the system text of each of its model requests.
    pub instructions: Option<String>,
    pub injection: Located<Injection>,
    /// The services that must find its prompts harmless.
    pub moderation: Located<OneOrMany<Moderator>>,
    pub data_loss: Located<DataLoss>,
    pub on_taint: OnTaint,
    trust_user: Option<bool>,
    /// How long a held call waits for the answer before it is refused.
    pub approval_wait: Option<Span>,
    /// Tells the owner of this agent's approvals, in place of the webhook in `proxy.yaml`.
    pub webhook: Option<Webhook>,
    pub rule_of_two: bool,
    pub session: Located<SessionRules>,
    /// Freezes the agent once it has had this many refusals in the window.
    pub circuit_breaker: Option<Rate>,
    /// In place of the policy's `risk` section.
    pub(crate) risk: Option<Located<crate::Risk>>,
    /// Whether any rule that it can meet asks where a value came from.
    #[serde(skip)]
    pub remembers: bool,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Budget {
    pub tokens: OneOrMany<Rate>,
    pub usd: OneOrMany<UsdRate>,
    /// A further budget for each user whom the agent acts for.
    pub per_user: UserBudget,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct UserBudget {
    pub tokens: OneOrMany<Rate>,
    pub usd: OneOrMany<UsdRate>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnTaint {
    #[default]
    Approval,
    Block,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SessionRules {
    /// Only a session token that the host application got from the admin API names a session.
    pub signed: bool,
    pub max_calls: Option<u64>,
    /// How often one session may make the very same call.
    pub max_repeats: Option<Rate>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Role {
    #[serde(rename = "allow")]
    pub grants: Arc<Grants>,
    /// Whether an agent that has it must remember where values came from.
    #[serde(skip)]
    pub remembers: bool,
}

/// An entry under `keys`. The key itself is dropped as soon as it is read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key {
    /// `None` for an empty entry, as `${NAME:-}` gives.
    pub hash: Option<KeyHash>,
    pub is_plain: bool,
    pub expires: Option<Timestamp>,
}

impl Agent {
    pub fn trusts_user(&self) -> bool {
        self.trust_user.unwrap_or(true)
    }

    pub fn roles(&self) -> &[String] {
        &self.roles
    }

    /// Its own, followed by those of its roles.
    pub fn grants(&self) -> impl Iterator<Item = &Located<Grant>> {
        self.grant_lists().flat_map(Grants::iter)
    }

    pub(crate) fn grant_lists(&self) -> impl Iterator<Item = &Grants> {
        std::iter::once(&self.own_grants).chain(self.role_grants.iter().map(Arc::as_ref))
    }

    pub(crate) fn add_role(&mut self, role: &Role) {
        self.role_grants.push(role.grants.clone());
        self.remembers |= role.remembers;
    }

    /// Where the policy gives it a key, and when that key expires.
    pub fn written_keys(&self) -> impl Iterator<Item = (&RuleSource, Option<Timestamp>)> {
        self.keys.iter().filter(|key| key.hash.is_some()).map(|key| (&key.source, key.expires))
    }

    pub fn grants_for(&self, operation: &str) -> impl Iterator<Item = &Located<Grant>> {
        self.grant_lists().flat_map(move |grants| grants.covering(operation))
    }

    pub fn may_use(&self, operation: &str) -> bool {
        self.grants_for(operation).next().is_some()
    }

    /// Whether a grant could match some operation of the upstream.
    pub fn may_reach(&self, upstream: &str) -> bool {
        let prefix = format!("{upstream}.");
        self.grants().any(|grant| grant.operation.may_match_under(&prefix))
    }
}

impl Budget {
    pub fn limits_usd(&self) -> bool {
        !self.usd.is_empty() || !self.per_user.usd.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        !self.limits_usd() && self.tokens.is_empty() && self.per_user.tokens.is_empty()
    }
}

impl FromStr for Key {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let hashed = text.split_once(':').filter(|(kind, _)| kind.eq_ignore_ascii_case("sha256"));
        let hash = match hashed {
            Some((_, digits)) => {
                Some(hex::FromHex::from_hex(digits).or(Err("`sha256:` takes 64 hex digits"))?)
            }
            None => (!text.is_empty()).then(|| key_hash(text)),
        };
        Ok(Self { hash, is_plain: hash.is_some() && hashed.is_none(), expires: None })
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Expiring {
            key: Located<String>,
            expires: Timestamp,
        }
        match ShortOrFull::deserialize(deserializer)? {
            ShortOrFull::Short(text) => text.parse(),
            ShortOrFull::Full(Expiring { key, expires }) => key.parse().map(|parsed: Self| Self {
                is_plain: parsed.is_plain && !key.from_variable,
                expires: Some(expires),
                ..parsed
            }),
        }
        .map_err(D::Error::custom)
    }
}
