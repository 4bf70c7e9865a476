//! `chaperone audit`.

mod export;
mod selection;
mod summary;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use chaperone_audit::{Checkpoint, PublicKey, SigningKey, verify_against};
use chaperone_call::Clock;
use chaperone_policy::Settings;

use crate::data_dir::{AUDIT, AUDIT_KEY};
use crate::terminal::{self, count};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check the chain and the checkpoints, and name the first record that is not as it was
    Verify(Evidence),
    /// Verify the log, then print a signed checkpoint of it, to keep on another machine
    Checkpoint(Evidence),
    /// Print the public key that checks this log's checkpoints
    PublicKey,
    /// Print records as JSON Lines or CSV, oldest first
    Export(export::Args),
    /// Tell what an agent read, did and sent, and which credentials it used
    Summary(summary::Args),
}

#[derive(Default, clap::Args)]
pub struct Evidence {
    /// Checkpoints that were kept elsewhere, one on each line; may be repeated
    #[arg(long = "checkpoints", alias = "checkpoint", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Trust this key in place of the one on this machine; may be repeated
    #[arg(long = "public-key", value_name = "HEX")]
    keys: Vec<PublicKey>,
    /// Check this folder, such as one of an archive, in place of the log in data_dir
    #[arg(long, value_name = "FOLDER")]
    folder: Option<PathBuf>,
}

impl Command {
    pub fn run(self, config: &Path) -> anyhow::Result<()> {
        let stands_alone = matches!(&self,
            Self::Verify(Evidence { folder: Some(_), keys, .. }) if !keys.is_empty());
        let config = if stands_alone { config } else { super::existing(config)? };
        let text = match self {
            Self::Verify(evidence) => evidence.report(config)?,
            Self::Checkpoint(evidence) => {
                ensure!(evidence.folder.is_none(), "only the log in data_dir can be signed");
                let (log, _) = evidence.check(config)?;
                let key = SigningKey::read(&key_file(config)?)?;
                key.checkpoint(&folder(config)?, &log, Clock::system().now())?.to_string()
            }
            Self::PublicKey => SigningKey::read(&key_file(config)?)?.public().to_string(),
            Self::Export(args) => return args.run(&folder(config)?),
            Self::Summary(args) => args.report(&folder(config)?)?,
        };
        Ok(terminal::print(&text)?)
    }
}

pub fn verify(config: &Path) -> anyhow::Result<String> {
    Evidence::default().report(config)
}

impl Evidence {
    fn report(self, config: &Path) -> anyhow::Result<String> {
        let (log, checkpoints) = self.check(config)?;
        let mut report = format!(
            "The audit log is whole: {} in {}.\nHead: {}",
            count(log.records.try_into()?, "record"),
            count(log.files, "file"),
            log.head
        );
        if let Some(Checkpoint { seq, timestamp, .. }) = &log.dropped {
            report +=
                &format!("\nRetention dropped records 1 to {seq}, the last from {timestamp}.");
        }
        if let Some(latest) = checkpoints.iter().max_by_key(|checkpoint| checkpoint.seq) {
            report += &format!(
                "\nIt agrees with {}, up to seq {} at {}.",
                count(checkpoints.len(), "checkpoint"),
                latest.seq,
                latest.timestamp
            );
        }
        if log.torn_tail {
            report += "\nIt ends in part of a line: it is being written, or its writer was killed.";
        }
        Ok(report)
    }

    /// Also gives the checkpoints that the log was held to. Those in its own folder count only if
    /// none are given, so that they cannot make the given ones look more recent than they are.
    fn check(self, config: &Path) -> anyhow::Result<(chaperone_audit::Verified, Vec<Checkpoint>)> {
        let Self { files, mut keys, folder: named } = self;
        let is_named = named.is_some();
        let folder = named.map_or_else(|| folder(config), Ok)?;
        let mut checkpoints =
            if files.is_empty() { Checkpoint::kept_in(&folder)? } else { Vec::new() };
        for file in &files {
            let given = Checkpoint::read_all(file)?;
            ensure!(!given.is_empty(), "{} holds no checkpoint", file.display());
            checkpoints.extend(given);
        }
        if keys.is_empty() {
            let path = key_file(config)?;
            if path.exists() {
                keys.push(SigningKey::read(&path)?.public());
            }
        }
        let log =
            verify_against(&folder, &checkpoints, &keys).context("the audit log is broken")?;
        ensure!(!is_named || log.files > 0, "{} holds no file of a log", folder.display());
        let dropped = log.dropped.as_ref().map_or(0, |mark| mark.seq);
        checkpoints.retain(|checkpoint| checkpoint.seq >= dropped);
        ensure!(
            files.is_empty() || !checkpoints.is_empty(),
            "these checkpoints show nothing: the records up to seq {dropped} are marked as dropped"
        );
        Ok((log, checkpoints))
    }
}

fn folder(config: &Path) -> anyhow::Result<PathBuf> {
    let folder = Settings::load_only(config, &["data_dir"])?.data_dir.join(AUDIT);
    ensure!(
        !matches!(folder.try_exists(), Ok(false)),
        "there is no audit log in {}: nothing has run on this data_dir, or the log was removed",
        folder.display()
    );
    Ok(folder)
}

fn key_file(config: &Path) -> anyhow::Result<PathBuf> {
    let settings = Settings::load_only(config, &["data_dir", "audit"])?;
    Ok(settings.audit.key_file.unwrap_or(settings.data_dir.join(AUDIT_KEY)))
}
