//! `chaperone replay`.

use std::path::{Path, PathBuf};

use chaperone_engine::{Change, Comparison};
use chaperone_policy::{Config, PolicyFile, Settings};

use super::recorded::Selection;
use crate::terminal::{self, count};

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if no call fails --fail-on, 3 if one does, and 1 on an error."
)]
pub struct Args {
    /// A policy file or folder [default: `candidate` in the config, or else its `policies`]
    policy: Option<PathBuf>,
    #[command(flatten)]
    selection: Selection,
    /// Which changes make it fail
    #[arg(long, value_enum, default_value_t = FailOn::Any)]
    fail_on: FailOn,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FailOn {
    /// Either of the next two
    Any,
    /// A call that went through would be held or refused, or one that was held would be refused
    Stricter,
    /// The reverse
    Looser,
    Never,
}

/// The command ran well, and what it found is for CI to fail on.
#[derive(Debug)]
pub struct VerdictsChange;

impl Args {
    pub async fn run(self, path: &Path) -> anyhow::Result<()> {
        let place = match self.policy {
            Some(place) => place,
            None => {
                let settings = Settings::load_only(path, &["policies", "candidate"])?;
                settings.candidate.unwrap_or(settings.policies.value)
            }
        };
        let policy = Config::load_offline(path, &PolicyFile::read_all(&place, path)?)?;
        let comparison = self.selection.open(path).await?.replay(policy).await?;
        terminal::print(&match self.json {
            true => serde_json::to_string(&comparison)?,
            false => format!("Against {}: {}", place.display(), show(&comparison)),
        })?;
        let failing = match self.fail_on {
            FailOn::Any => comparison.stricter + comparison.looser,
            FailOn::Stricter => comparison.stricter,
            FailOn::Looser => comparison.looser,
            FailOn::Never => 0,
        };
        if failing == 0 { Ok(()) } else { Err(VerdictsChange.into()) }
    }
}

pub fn show(Comparison { calls, changed, stricter, looser, changes }: &Comparison) -> String {
    let calls = count(*calls as usize, "call");
    if *changed == 0 {
        return format!("{calls}, and no verdict changes.");
    }
    let changed = count(*changed as usize, "changed verdict");
    format!("{calls}, {changed}: {stricter} stricter, {looser} looser.\n\n{}", table(changes))
}

pub fn table(changes: &[Change]) -> String {
    let rows = changes.iter().map(|Change { calls, latest }| {
        let cause = latest.cause();
        let rule = cause.rule.as_ref().map(|rule| format!(" ({rule})")).unwrap_or_default();
        [
            calls.to_string(),
            latest.agent_id.clone(),
            latest.operation.clone(),
            latest.before.outcome.name().into(),
            latest.after.outcome.name().into(),
            cause.reason.clone().unwrap_or_default() + &rule,
        ]
    });
    terminal::table(["CALLS", "AGENT", "OPERATION", "WAS", "WOULD BE", "WHY"], rows)
}

impl std::fmt::Display for VerdictsChange {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("verdicts change")
    }
}

impl std::error::Error for VerdictsChange {}
