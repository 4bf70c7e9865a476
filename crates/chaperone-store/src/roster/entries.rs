//! The kinds of fact that the roster holds. Their fields and `KIND`s are a stored format.

use std::fmt;

use chaperone_call::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::snapshot::Kind;

/// A fact in the roster. A new kind is also listed in `KINDS`, below.
pub trait Entry: Serialize + DeserializeOwned + Send + Sync + 'static {
    const KIND: &'static str;

    fn key(&self) -> &str;

    /// When the roster forgets it, if ever.
    fn dropped_at(&self) -> Option<Timestamp> {
        None
    }
}

pub(super) const KINDS: &[Kind] = &[
    Kind::of::<IssuedKey>(),
    Kind::of::<Freeze>(),
    Kind::of::<Erasure>(),
    Kind::of::<Revocation>(),
    Kind::of::<Lockout>(),
    Kind::of::<SigningKey>(),
    Kind::of::<VaultSecret>(),
    Kind::of::<ToolPin>(),
    Kind::of::<User>(),
    Kind::of::<Loss>(),
    Kind::of::<Witnessed>(),
];

/// An agent's key that was issued at run time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IssuedKey {
    /// The key's SHA-256, in hex.
    pub hash: String,
    pub key_id: String,
    pub agent: String,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl Entry for IssuedKey {
    const KIND: &'static str = "issued_key";

    fn key(&self) -> &str {
        &self.hash
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Freeze {
    /// `*` freezes all agents.
    pub agent: String,
    pub by: String,
    pub reason: String,
    pub at: Timestamp,
}

impl Entry for Freeze {
    const KIND: &'static str = "freeze";

    fn key(&self) -> &str {
        &self.agent
    }
}

/// The order to erase what a user did up to some time. It does not hold the user's id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Erasure {
    pub user_digest: String,
    pub through: Timestamp,
}

impl Entry for Erasure {
    const KIND: &'static str = "erasure";

    fn key(&self) -> &str {
        &self.user_digest
    }
}

/// A token that was withdrawn, remembered until it would have expired.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revocation {
    pub token_id: String,
    pub expires_at: Timestamp,
}

impl Entry for Revocation {
    const KIND: &'static str = "revocation";

    fn key(&self) -> &str {
        &self.token_id
    }

    fn dropped_at(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }
}

/// A client address that failed to sign in too often.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lockout {
    pub address: String,
    pub until: Timestamp,
}

impl Entry for Lockout {
    const KIND: &'static str = "lockout";

    fn key(&self) -> &str {
        &self.address
    }

    fn dropped_at(&self) -> Option<Timestamp> {
        Some(self.until)
    }
}

/// A key that signs the proxy's own tokens.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SigningKey {
    pub kid: String,
    pub private_key: String,
    pub created_at: Timestamp,
    pub retires_at: Option<Timestamp>,
}

impl Entry for SigningKey {
    const KIND: &'static str = "signing_key";

    fn key(&self) -> &str {
        &self.kid
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("kid", &self.kid).finish_non_exhaustive()
    }
}

/// An encrypted credential, and the one that it replaced while that is still in its grace period.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VaultSecret {
    pub name: String,
    pub sealed: String,
    pub updated_at: Timestamp,
    pub previous: Option<String>,
    pub previous_until: Option<Timestamp>,
}

impl Entry for VaultSecret {
    const KIND: &'static str = "vault_secret";

    fn key(&self) -> &str {
        &self.name
    }
}

/// An MCP tool's definition, as it was first seen or last accepted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ToolPin {
    pub operation: String,
    pub definition: String,
    pub digest: String,
    pub pinned_at: Timestamp,
    /// A newer definition that waits for an operator.
    pub changed: Option<String>,
}

impl Entry for ToolPin {
    const KIND: &'static str = "tool_pin";

    fn key(&self) -> &str {
        &self.operation
    }
}

/// An agent that was made at run time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    pub user_id: String,
    pub name: String,
    pub roles: Vec<String>,
    pub owner: Option<String>,
    /// Its `rate` and `budget`, written as in a policy.
    #[serde(flatten)]
    pub limits: serde_json::Map<String, serde_json::Value>,
    pub created_at: Timestamp,
    pub created_by: String,
}

impl Entry for User {
    const KIND: &'static str = "user";

    fn key(&self) -> &str {
        &self.user_id
    }
}

/// When Redis last lost the roster, or a part of it. There is only the one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Loss {
    pub at: Timestamp,
}

impl Loss {
    pub const KEY: &str = "last";
}

impl Entry for Loss {
    const KIND: &'static str = "loss";

    fn key(&self) -> &str {
        Self::KEY
    }
}

/// An agent beside whose sessions Redis must have a witness.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Witnessed {
    pub agent: String,
    pub until: Timestamp,
}

impl Entry for Witnessed {
    const KIND: &'static str = "witnessed";

    fn key(&self) -> &str {
        &self.agent
    }

    fn dropped_at(&self) -> Option<Timestamp> {
        Some(self.until)
    }
}
