//! Users: agents that are made at run time, and get their grants from the policy's roles.

mod limits;

use std::sync::Arc;

use chaperone_call::Timestamp;
use chaperone_policy::{Agent, Config};
use chaperone_store::{Freeze, User};
use serde::Serialize;
use serde_json::{Map, Value, json};

use self::limits::Limits;
use crate::{Engine, Operator, SteeringError, ids};

const MAX_NAME_CHARS: usize = 128;
const MAX_STEM_CHARS: usize = 32;

/// The one place where its key is shown.
#[derive(Serialize)]
pub struct NewUser {
    pub user_id: String,
    pub name: String,
    pub roles: Vec<String>,
    pub api_key: String,
    pub key_id: String,
    pub created_at: Timestamp,
}

impl Engine {
    /// An agent of the policy, or else a user, with what its roles grant in `config`.
    pub fn agent(&self, config: &Config, id: &str) -> Option<Arc<Agent>> {
        config.policy.agent(id).cloned().or_else(|| {
            let roster = self.store.roster().ok()?;
            let User { user_id, roles, owner, limits, .. } = roster.get(id)?;
            let mut agent = config.policy.agent_with_roles(user_id, roles, owner.clone());
            // One whose limits cannot be read is not let in without them.
            Limits::read(limits).ok()?.put_on(&mut agent);
            Some(Arc::new(agent))
        })
    }

    /// The same for an operator, who may name a user that another node has just made.
    pub async fn named_agent(&self, id: &str) -> Result<Arc<Agent>, SteeringError> {
        let config = self.config();
        if config.policy.agent(id).is_none() {
            self.store.refresh_roster().await?;
        }
        self.agent(&config, id).ok_or_else(|| SteeringError::unknown("agent", id))
    }

    pub async fn add_user(
        &self,
        by: &Operator,
        name: String,
        mut roles: Vec<String>,
        owner: Option<String>,
        limits: Map<String, Value>,
    ) -> Result<NewUser, SteeringError> {
        if ![&name].into_iter().chain(&owner).all(|text| is_name(text)) {
            let form = format!("`name` and `owner` are 1 to {MAX_NAME_CHARS} printable characters");
            return Err(SteeringError::Invalid(form));
        }
        Limits::read(&limits).map_err(SteeringError::Invalid)?;
        roles.sort();
        roles.dedup();
        let config = self.config();
        if let Some(role) = roles.iter().find(|role| !config.policy.has_role(role)) {
            let role = chaperone_call::shown(role);
            return Err(SteeringError::Invalid(format!("the policy has no role {role}")));
        }
        let (user_id, created_at) = (id_for(&name), self.clock.now());
        let created_by = by.name.clone();
        let user = User { user_id, name, roles, owner, limits, created_at, created_by };
        self.store.enter(user.clone()).await?;
        let User { user_id, name, roles, limits, .. } = user;
        let details = json!({"agent_id": user_id, "roles": roles, "limits": limits});
        self.record_change(by, "user.add", details).await;
        let key = self.issue_key(by, &user_id, None).await?;
        Ok(NewUser { user_id, name, roles, api_key: key.key, key_id: key.key_id, created_at })
    }

    /// Oldest first.
    pub async fn users(&self) -> Result<Vec<User>, SteeringError> {
        self.store.refresh_roster().await?;
        let mut users: Vec<_> = self.store.roster()?.all::<User>().cloned().collect();
        users.sort_by_key(|user| user.created_at);
        Ok(users)
    }

    /// The user goes first: its keys sign nobody in from then on, even if striking them fails.
    pub async fn remove_user(&self, by: &Operator, id: &str) -> Result<(), SteeringError> {
        if !self.store.strike::<User>(id).await? {
            return Err(SteeringError::unknown("user", id));
        }
        self.record_change(by, "user.remove", json!({"agent_id": id})).await;
        for key in self.keys().await?.iter().filter(|key| key.agent == id) {
            self.revoke_key(by, &key.key_id).await?;
        }
        Ok(self.store.strike::<Freeze>(id).await.map(drop)?)
    }
}

fn is_name(text: &str) -> bool {
    !text.trim().is_empty()
        && text.chars().count() <= MAX_NAME_CHARS
        && !text.contains(char::is_control)
}

/// Readable in a log, and never that of an earlier user, whose sessions and counters may remain.
fn id_for(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let joined = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
    let stem: String = joined.chars().take(MAX_STEM_CHARS).collect();
    let stem = if stem.is_empty() { "user" } else { stem.trim_end_matches('-') };
    ids::random::<5>(&format!("{stem}-"))
}
