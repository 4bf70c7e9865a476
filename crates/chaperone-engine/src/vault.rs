//! Secrets that are kept encrypted in the store. None is ever shown again.

mod key_file;
mod seal;

use std::time::Duration;

use chaperone_call::{Timestamp, is_plain_id};
use chaperone_store::VaultSecret;
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use serde_json::json;

use crate::{Engine, Operator, SteeringError};
pub(crate) use seal::Seal;

const MAX_SECRET_BYTES: usize = 8 << 10;

/// Each completes a sentence about a sealed value.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum VaultError {
    #[error(
        "was sealed with another vault key than this node's; \
         nodes that share a Redis need the same `vault.key`"
    )]
    OtherKey,
    #[error("has a format that this build cannot read; upgrade Chaperone")]
    NewerFormat,
    #[error("is damaged")]
    Damaged,
    #[error("needs the vault key, and {0}")]
    KeyFile(String),
}

/// All that an operator learns of a secret.
#[derive(Debug, Serialize)]
pub struct VaultEntry {
    pub name: String,
    pub updated_at: Timestamp,
    /// The end of a rotation's grace period, while that lasts.
    pub previous_until: Option<Timestamp>,
    /// Why this node cannot read it.
    pub problem: Option<String>,
}

impl Engine {
    /// Adds a secret, or replaces it at once.
    pub async fn set_secret(
        &self,
        by: &Operator,
        name: &str,
        value: &SecretString,
    ) -> Result<VaultEntry, SteeringError> {
        let stored = self.sealed_secret(name, value).await?;
        self.keep_secret(by, "vault.set", stored).await
    }

    /// Replaces a secret, and keeps the old value to fall back on for `grace`.
    pub async fn rotate_secret(
        &self,
        by: &Operator,
        name: &str,
        value: &SecretString,
        grace: Duration,
    ) -> Result<VaultEntry, SteeringError> {
        self.store.refresh_roster().await?;
        let old = self.store.roster()?.get::<VaultSecret>(name).cloned();
        let old = old.ok_or_else(|| SteeringError::unknown("secret", name))?;
        let opened = self.open_secret(&old).await;
        opened.map_err(|error| SteeringError::Conflict(format!("{name} {error}")))?;
        let stored = VaultSecret {
            previous: Some(old.sealed),
            previous_until: Some(self.clock.now().plus(grace)),
            ..self.sealed_secret(name, value).await?
        };
        self.keep_secret(by, "vault.rotate", stored).await
    }

    pub async fn delete_secret(&self, by: &Operator, name: &str) -> Result<(), SteeringError> {
        if !self.store.strike::<VaultSecret>(name).await? {
            return Err(SteeringError::unknown("secret", name));
        }
        self.record_change(by, "vault.delete", json!({"name": name})).await;
        Ok(())
    }

    /// In the order of their names.
    pub async fn secrets(&self) -> Result<Vec<VaultEntry>, SteeringError> {
        self.store.refresh_roster().await?;
        let roster = self.store.roster()?;
        let mut stored: Vec<_> = roster.all::<VaultSecret>().collect();
        stored.sort_by_key(|secret| &secret.name);
        let mut entries = Vec::new();
        for secret in stored {
            entries.push(self.vault_entry(secret).await);
        }
        Ok(entries)
    }

    /// The value, and the one that it replaced.
    pub(crate) async fn open_secret(
        &self,
        stored: &VaultSecret,
    ) -> Result<(SecretString, Option<SecretString>), VaultError> {
        let seal = self.vault_seal().await?;
        let open = |sealed: &str| seal.open(&label(&stored.name), sealed);
        Ok((open(&stored.sealed)?, stored.previous.as_deref().map(open).transpose()?))
    }

    pub(crate) async fn vault_seal(&self) -> Result<Seal, VaultError> {
        let config = self.config();
        let key = match &config.settings.vault.key {
            Some(key) => key,
            None => {
                let read = || key_file::read_or_make(config.settings.data_dir.clone());
                self.generated_vault_key.get_or_try_init(read).await?
            }
        };
        Ok(Seal::new(key.expose_secret().as_bytes()))
    }

    async fn sealed_secret(
        &self,
        name: &str,
        value: &SecretString,
    ) -> Result<VaultSecret, SteeringError> {
        let invalid = |cause: &str| SteeringError::Invalid(cause.into());
        if !is_plain_id(name) {
            return Err(invalid("name a secret with letters, digits and `-_.:`"));
        }
        let value = value.expose_secret().trim();
        if !(1..=MAX_SECRET_BYTES).contains(&value.len()) || value.contains(char::is_control) {
            return Err(invalid("a secret is one line of 1 to 8192 bytes"));
        }
        let sealed = self.vault_seal().await.and_then(|seal| seal.close(&label(name), value));
        Ok(VaultSecret {
            name: name.into(),
            sealed: sealed.map_err(|error| SteeringError::Conflict(format!("{name} {error}")))?,
            updated_at: self.clock.now(),
            previous: None,
            previous_until: None,
        })
    }

    async fn keep_secret(
        &self,
        by: &Operator,
        action: &str,
        stored: VaultSecret,
    ) -> Result<VaultEntry, SteeringError> {
        let entry = self.vault_entry(&stored).await;
        self.store.enter(stored).await?;
        let details = json!({"name": entry.name, "previous_until": entry.previous_until});
        self.record_change(by, action, details).await;
        Ok(entry)
    }

    async fn vault_entry(&self, stored: &VaultSecret) -> VaultEntry {
        VaultEntry {
            name: stored.name.clone(),
            updated_at: stored.updated_at,
            previous_until: stored.previous_until.filter(|until| self.clock.now() < *until),
            problem: self.open_secret(stored).await.err().map(|error| format!("it {error}")),
        }
    }
}

/// The same seal as [`Engine::vault_seal`] gives, where there is no engine.
pub(crate) async fn seal_for(settings: &chaperone_policy::Settings) -> Result<Seal, VaultError> {
    let key = match &settings.vault.key {
        Some(key) => key.clone(),
        None => key_file::read_or_make(settings.data_dir.clone()).await?,
    };
    Ok(Seal::new(key.expose_secret().as_bytes()))
}

fn label(name: &str) -> String {
    format!("secret {name}")
}
