//! `chaperone backup`.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use chaperone_call::Clock;
use chaperone_policy::Settings;
use serde_json::json;

use crate::backup::{Packer, gather, roster};
use crate::terminal::{self, count};

#[derive(clap::Args)]
pub struct Args {
    /// The file to make. It must not exist
    file: PathBuf,
    /// Leave vault.key out, so that the backup alone does not open the vault's secrets
    #[arg(long)]
    without_vault_key: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let settings = main_settings(config)?;
        let data_dir = settings.data_dir.canonicalize().with_context(|| {
            format!("there is nothing to back up in {}", settings.data_dir.display())
        })?;
        // All the files of a log are open at once. If this fails, opening one says so.
        _ = rlimit::increase_nofile_limit(u64::MAX);
        let mut packer = Packer::create(&self.file, Clock::system().now())?;
        ensure!(!packer.folder.starts_with(&data_dir), "put the backup outside data_dir");
        roster::save(&mut packer, &settings).await?;
        gather(&mut packer, &data_dir, !self.without_vault_key)?;
        let manifest = packer.finish()?;

        let (files, bytes) = (manifest.files.len(), manifest.bytes());
        if self.json {
            let result = json!({
                "file": self.file.to_string_lossy(), "created_at": manifest.created_at,
                "files": files, "bytes": bytes, "vault_key": manifest.has_vault_key(),
            });
            return Ok(terminal::print(&result.to_string())?);
        }
        let vault = match manifest.has_vault_key() {
            true => "It holds the vault's key too, so whoever has it can read the vault's secrets.",
            false => "It does not hold a key of the vault: secrets there open only with that key.",
        };
        Ok(terminal::print(&format!(
            "Wrote {}: {}, {bytes} bytes.\n\
             It is not encrypted, and holds signing keys, tokens and the text of sessions.\n{vault}",
            self.file.display(),
            count(files, "file"),
        ))?)
    }
}

/// A backup is of all tenants together.
pub(super) fn main_settings(config: &Path) -> anyhow::Result<Settings> {
    let settings =
        Settings::load_only(super::existing(config)?, &["data_dir", "redis", "tenants"])?;
    if let Some(main) = &settings.tenant_of {
        bail!("this is a tenant's file; a backup is of all tenants, with -c {}", main.display());
    }
    Ok(settings)
}
