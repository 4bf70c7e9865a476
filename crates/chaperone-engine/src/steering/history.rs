//! Each policy that was in force on this node, by its hash, and the way back to one.

mod kept;

use std::path::PathBuf;

use chaperone_policy::{Config, PolicyFile, install};
use secrecy::ExposeSecret;
use serde::Serialize;
use serde_json::json;
use tokio::task::spawn_blocking;

use crate::{Engine, Operator, SteeringError};
use kept::Shelf;
pub use kept::{KeptFile, KeptPolicy, PolicyVersion};

/// Names the policy that was in force before the latest one.
const PREVIOUS: &str = "previous";
const MIN_PREFIX: usize = 4;

#[derive(Debug, Serialize)]
pub struct Rollback {
    pub restored: String,
    /// Copies of the files whose edits were not in force.
    pub set_aside: Vec<PathBuf>,
}

impl Engine {
    /// Adds the policy in force to the history. A failure is logged, and stops nothing.
    pub async fn keep_policy(&self, by: &Operator) {
        if let Err(error) = self.try_to_keep(by).await {
            tracing::error!(%error, "the policy in force could not be added to the history");
        }
    }

    /// The one that came into force last is first.
    pub async fn policy_versions(&self) -> Result<Vec<PolicyVersion>, SteeringError> {
        self.with_shelf(|shelf| shelf.list()).await
    }

    /// `name` is a version, the start of one, or `previous`.
    pub async fn kept_policy(&self, name: &str) -> Result<KeptPolicy, SteeringError> {
        let versions = self.policy_versions().await?.into_iter().map(|own| own.policy_version);
        let name = name.to_ascii_lowercase();
        let matching: Vec<_> = match name.as_str() {
            PREVIOUS => versions.skip(1).take(1).collect(),
            _ => {
                versions.filter(|own| name.len() >= MIN_PREFIX && own.starts_with(&name)).collect()
            }
        };
        let invalid = |cause: &str| Err(SteeringError::Invalid(cause.into()));
        match <[String; 1]>::try_from(matching) {
            Ok([version]) => self.with_shelf(move |shelf| shelf.read(&version)).await,
            Err(none) if none.is_empty() => {
                Err(SteeringError::Unknown("such policy", "in the history".into()))
            }
            Err(_) => invalid("several versions start like that; give more of it"),
        }
    }

    /// Writes a kept policy over the policy files, so that it outlasts a restart. It is in force
    /// once they have been read again.
    pub async fn roll_back(&self, by: &Operator, name: &str) -> Result<Rollback, SteeringError> {
        let KeptPolicy { about, files } = self.kept_policy(name).await?;
        let restored = about.policy_version;
        let failed = |cause: String| {
            SteeringError::Conflict(format!("the policy {restored} was not restored: {cause}"))
        };
        let seal = self.vault_seal().await.map_err(|error| failed(format!("it {error}")))?;
        let unsealed = |file: KeptFile| {
            let text = seal.open(&label(&restored), &file.sealed);
            Ok(PolicyFile {
                name: file.file.into(),
                text: text.map_err(|e| failed(format!("it {e}")))?,
            })
        };
        let files = files.into_iter().map(unsealed).collect::<Result<Vec<_>, SteeringError>>()?;
        let (in_force, now) = (self.config(), self.clock.now());
        let replaced = in_force.version.clone();
        let installed = spawn_blocking(move || {
            let config =
                Config::load_instead(&in_force.path, &files).map_err(|it| it.to_string())?;
            install(&config, &files, &in_force.files, now)
                .map_err(|error| format!("{}: {error}", config.settings.policies.display()))
        });
        let set_aside = installed.await.unwrap_or_else(|it| Err(it.to_string())).map_err(failed)?;
        let replaced = Some(replaced).filter(|version| !version.is_empty());
        let details = json!({"restored": restored, "replaced": replaced, "set_aside": set_aside});
        self.record_change(by, "policy.rollback", details).await;
        Ok(Rollback { restored, set_aside })
    }

    async fn try_to_keep(&self, by: &Operator) -> Result<(), SteeringError> {
        let config = self.config();
        let unsealed = |error| SteeringError::Conflict(format!("it {error}"));
        let seal = self.vault_seal().await.map_err(unsealed)?;
        let files = config.files.iter().zip(&config.listings).map(|(file, listing)| {
            let sealed = seal.close(&label(&config.version), file.text.expose_secret())?;
            Ok(KeptFile { file: file.name.to_string(), lines: listing.lines.clone(), sealed })
        });
        let files = files.collect::<Result<_, _>>().map_err(unsealed)?;
        let about = PolicyVersion {
            policy_version: config.version.clone(),
            since: self.clock.now(),
            by: by.name.clone(),
            operations: config.policy.operations().len(),
            agents: config.policy.agents().len(),
        };
        self.with_shelf(move |shelf| shelf.add(KeptPolicy { about, files })).await
    }

    async fn with_shelf<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shelf) -> std::io::Result<T> + Send + 'static,
    ) -> Result<T, SteeringError> {
        let shelf = Shelf::under(&self.config().settings.data_dir);
        let done = spawn_blocking(move || work(&shelf)).await.unwrap_or_else(|it| Err(it.into()));
        done.map_err(|error| SteeringError::Conflict(format!("the policy history: {error}")))
    }
}

fn label(version: &str) -> String {
    format!("policy {version}")
}
