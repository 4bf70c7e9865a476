//! The files of the policy folder, as one policy.

mod import;
mod link;
mod sections;

use std::sync::Arc;

use chaperone_call::Timestamp;
use foldhash::HashMap;
use serde::Deserialize;

use crate::agent::Role;
use crate::routes::Routes;
use crate::{
    Agent, Condition, Glob, KeyHash, Located, OnTaint, OneOrMany, Operation, Rate, Risk, Routed,
    Sensitivity, Span, Unrouted,
};
pub(crate) use sections::Sections;

#[derive(Debug, Default)]
pub struct Policy {
    pub(crate) operations: HashMap<String, Arc<Operation>>,
    pub(crate) agents: HashMap<String, Arc<Agent>>,
    pub(crate) undescribed: HashMap<String, Arc<Operation>>,
    roles: sections::Named<Role>,
    routes: HashMap<String, Routes>,
    keys: HashMap<KeyHash, (Arc<Agent>, Option<Timestamp>)>,
    certificates: HashMap<String, Arc<Agent>>,
    pub sequences: Vec<Located<Sequence>>,
    pub lockout: Option<Lockout>,
    risk: Located<Risk>,
    /// By the name that a model knows them by.
    pub sensitive_functions: HashMap<String, Sensitivity>,
}

/// Two calls that one session must not make in this order.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sequence {
    #[serde(skip)]
    pub name: String,
    pub after: OneOrMany<Glob>,
    pub then: OneOrMany<Glob>,
    /// Narrows `then` by its params.
    pub when: Option<Condition>,
    #[serde(default = "block")]
    pub action: OnTaint,
    /// The names that `when` reads.
    #[serde(skip)]
    pub names: crate::Names,
}

fn block() -> OnTaint {
    OnTaint::Block
}

/// Shuts out an address that has failed to sign in more than `failures` times.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lockout {
    pub failures: Rate,
    pub duration: Span,
}

impl Default for Lockout {
    fn default() -> Self {
        Self {
            failures: Rate { limit: 10, window: Span::seconds(300) },
            duration: Span::seconds(900),
        }
    }
}

impl Policy {
    pub fn agent(&self, id: &str) -> Option<&Arc<Agent>> {
        self.agents.get(id)
    }

    pub fn agents(&self) -> impl ExactSizeIterator<Item = &Arc<Agent>> {
        self.agents.values()
    }

    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.roles.keys().map(String::as_str)
    }

    pub(crate) fn role_grants(&self) -> impl Iterator<Item = &Located<crate::Grant>> {
        self.roles.values().flat_map(|role| role.grants.iter())
    }

    pub fn has_role(&self, name: &str) -> bool {
        self.roles.contains_key(name)
    }

    /// An agent that no file describes. A role that the policy lacks grants it nothing.
    pub fn agent_with_roles(&self, id: &str, names: &[String], owner: Option<String>) -> Agent {
        let mut agent = Agent::default();
        (agent.id, agent.owner) = (id.into(), owner);
        for role in names.iter().filter_map(|name| self.roles.get(name)) {
            agent.add_role(role);
            // A refusal for want of a grant points at the agent's rule.
            agent.source = role.source.clone();
        }
        agent
    }

    pub(crate) fn key_hashes(&self) -> impl Iterator<Item = KeyHash> {
        self.keys.keys().copied()
    }

    /// The agent that the policy gives this key, and when the key expires.
    pub fn agent_with_key(&self, hash: &KeyHash) -> Option<(&Arc<Agent>, Option<Timestamp>)> {
        self.keys.get(hash).map(|(agent, expires)| (agent, *expires))
    }

    pub fn agent_with_certificate(&self, name: &str) -> Option<&Arc<Agent>> {
        self.certificates.get(name)
    }

    /// The agent's own risk rules, or else those for all.
    pub fn risk<'a>(&'a self, agent: Option<&'a Agent>) -> &'a Located<Risk> {
        agent.and_then(|agent| agent.risk.as_ref()).unwrap_or(&self.risk)
    }

    pub fn operations(&self) -> impl ExactSizeIterator<Item = &Arc<Operation>> {
        self.operations.values()
    }

    /// `path` is what follows the upstream's prefix, percent-decoded.
    pub fn route(
        &self,
        upstream: &str,
        method: &str,
        path: &str,
    ) -> Result<Routed<'_>, Unrouted<'_>> {
        self.routes.get(upstream).ok_or(Unrouted::Undescribed)?.find(method, path)
    }
}

impl Sequence {
    pub fn starts_with(&self, operation: &str) -> bool {
        self.after.iter().any(|glob| glob.matches(operation))
    }

    pub fn ends_with(&self, operation: &str) -> bool {
        self.then.iter().any(|glob| glob.matches(operation))
    }
}
