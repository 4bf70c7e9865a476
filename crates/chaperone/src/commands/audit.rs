//! `chaperone audit`.

use std::path::Path;

use anyhow::{Context, ensure};
use chaperone_policy::Settings;

use crate::data_dir::AUDIT;
use crate::terminal::{self, count};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check the hash chain, and name the first record that was edited, removed or moved
    Verify,
}

impl Command {
    pub fn run(self, config: &Path) -> anyhow::Result<()> {
        match self {
            Self::Verify => Ok(terminal::print(&verify(config)?)?),
        }
    }
}

pub fn verify(config: &Path) -> anyhow::Result<String> {
    let folder = Settings::load_only(config, &["data_dir"])?.data_dir.join(AUDIT);
    ensure!(
        !matches!(folder.try_exists(), Ok(false)),
        "there is no audit log in {}: nothing has run on this data_dir, or the log was removed",
        folder.display()
    );
    let log = chaperone_audit::verify(&folder).context("the audit log is broken")?;
    let mut report = format!(
        "The audit log is whole: {} in {}.\nHead: {}",
        count(log.records.try_into()?, "record"),
        count(log.files, "file"),
        log.head
    );
    if log.torn_tail {
        report += "\nIt ends in part of a line: it is being written, or its writer was killed.";
    }
    Ok(report)
}
