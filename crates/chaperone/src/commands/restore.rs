//! `chaperone restore`.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde_json::json;

use super::backup::main_settings;
use crate::backup::{DATA, Manifest, roster, unpack};
use crate::data_dir::{DataDir, Holder, LOCK};
use crate::terminal::{self, count};

#[derive(clap::Args)]
pub struct Args {
    /// A file that `chaperone backup` made
    file: PathBuf,
    /// Only check the file against its manifest. This needs no config
    #[arg(long)]
    check: bool,
    /// Add what is missing to a roster that Redis still has. Keys revoked since the backup return
    #[arg(long, conflicts_with = "check")]
    merge_roster: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let restored = match self.check {
            true => self.read(None).map(|manifest| (manifest, (0, 0))),
            false => self.restore(config).await,
        };
        let (manifest, (added, left)) =
            restored.with_context(|| format!("{} cannot be restored", self.file.display()))?;
        let (files, created_at) = (manifest.files.len(), manifest.created_at);
        if self.json {
            let result = json!({
                "restored": !self.check, "created_at": created_at, "files": files,
                "vault_key": manifest.has_vault_key(), "roster_entries": added, "rosters_left": left,
            });
            return Ok(terminal::print(&result.to_string())?);
        }
        let files = count(files, "file");
        if self.check {
            return Ok(terminal::print(&format!("It is whole: {files}, from {created_at}."))?);
        }
        let mut report = format!(
            "Restored {files} as they were at {created_at}.\n\
             Repeat the revocations, freezes and erasures that were made since."
        );
        if added > 0 {
            report += &format!("\nRedis has its roster back ({added} added).");
        }
        if left > 0 {
            report += "\nRedis has a roster already, which stays as it is; see --merge-roster.";
        }
        if !manifest.has_vault_key() {
            report += "\nThe backup holds no key of the vault. If one was in use, put it in place.";
        }
        Ok(terminal::print(&report)?)
    }

    /// Nothing reaches its place before the whole backup has been checked.
    async fn restore(&self, config: &Path) -> anyhow::Result<(Manifest, (usize, usize))> {
        let settings = main_settings(config)?;
        let data_dir = &settings.data_dir;
        let _held = match DataDir::take(data_dir).await? {
            Holder::This(held) => held,
            Holder::Proxy(proxy) => bail!("a proxy (pid {}) is using data_dir", proxy.pid),
        };
        for entry in fs::read_dir(data_dir)? {
            let name = entry?.file_name();
            if name != LOCK && name != "lost+found" {
                let (folder, name) = (data_dir.display(), name.display());
                bail!("{folder} is not empty (it holds {name}); move it away, or change data_dir");
            }
        }
        // Inside, because `data_dir` may be a volume of its own.
        let unpacked = tempfile::Builder::new().prefix(".restoring-").tempdir_in(data_dir)?;
        let manifest = self.read(Some(unpacked.path()))?;
        let rosters = roster::restore(unpacked.path(), &settings, self.merge_roster).await?;
        // A backup of an empty `data_dir` has no such folder.
        fs::create_dir_all(unpacked.path().join(DATA))?;
        for entry in fs::read_dir(unpacked.path().join(DATA))? {
            let entry = entry?;
            if entry.file_name() != LOCK {
                fs::rename(entry.path(), data_dir.join(entry.file_name()))?;
            }
        }
        File::open(data_dir)?.sync_all()?;
        Ok((manifest, rosters))
    }

    fn read(&self, into: Option<&Path>) -> anyhow::Result<Manifest> {
        unpack(BufReader::with_capacity(1 << 20, File::open(&self.file)?), into)
    }
}
