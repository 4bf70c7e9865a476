//! `chaperone learn`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use chaperone_engine::Comparison;
use chaperone_learn::{Learner, Paths, Proposal};
use chaperone_policy::{Config, PolicyFile, Settings};
use serde::Serialize;
use tempfile::NamedTempFile;

use super::recorded::Selection;
use crate::terminal::{self, count, table};

const FILE: &str = "learned.yaml";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Where the proposal goes [default: learned.yaml, beside the config]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace that file if it is there
    #[arg(long)]
    force: bool,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Outcome {
    file: PathBuf,
    #[serde(flatten)]
    proposal: Proposal,
    /// Of the same traffic under the proposal.
    replay: Comparison,
    next: String,
}

impl Args {
    pub async fn run(self, path: &Path) -> anyhow::Result<()> {
        let policies = Settings::load_only(path, &["policies"])?.policies.value;
        let file = place(self.out, path, &policies)?;
        ensure!(self.force || !file.exists(), "{} is there; --force replaces it", file.display());
        let present = Config::load_offline(path, &PolicyFile::read_all(&policies, path)?)?;
        let config = Arc::new(present.config);
        let recorded = self.selection.open(path).await?;

        let mut paths = Paths::default();
        recorded.each("Reading paths", async |entry| paths.see(entry, &config)).await?;
        let mut learner = Learner::new(config, paths);
        recorded.each("Learning", async |entry| learner.see(entry)).await?;
        let proposal = learner.propose()?;
        if proposal.calls == 0 {
            let why = proposal.left_out.first().map(|left| format!(" ({})", left.reason));
            bail!(
                "no recorded call went through that it could learn from{}",
                why.unwrap_or_default()
            );
        }

        let text = format!(
            "# Proposed by `chaperone learn` from {}: the whole policy, without its comments.\n\
             # It allows what the agents did, right or wrong, so read it before you apply it.\n{}",
            count(proposal.calls as usize, "call"),
            proposal.policy
        );
        let proposed =
            [PolicyFile { name: file.to_string_lossy().into(), text: text.clone().into() }];
        let proposed =
            Config::load_offline(path, &proposed).context("the proposal is not valid")?;
        let replay = recorded.replay(proposed).await?;
        write(&file, &text).with_context(|| format!("cannot write {}", file.display()))?;
        let outcome = Outcome { next: next(path, &file), file, proposal, replay };
        Ok(terminal::print(&match self.json {
            true => serde_json::to_string(&outcome)?,
            false => outcome.to_text(),
        })?)
    }
}

/// Never among the policy files, where a running proxy would load it.
fn place(asked: Option<PathBuf>, config: &Path, policies: &Path) -> anyhow::Result<PathBuf> {
    let real = |path: &Path| std::path::absolute(path).ok()?.canonicalize().ok();
    let is_loaded = |file: &Path| {
        let is_hidden =
            file.file_name().is_some_and(|name| name.to_string_lossy().starts_with('.'));
        let folder = std::path::absolute(file).ok().and_then(|file| real(file.parent()?));
        real(file) == real(policies) || (folder == real(policies) && !is_hidden)
    };
    match asked {
        Some(file) if is_loaded(&file) || real(&file) == real(config) => {
            bail!("--out must not name a file that is in force; `policy apply` puts it there")
        }
        Some(file) => Ok(file),
        None if is_loaded(&config.with_file_name(FILE)) => {
            Ok(config.with_file_name(format!(".{FILE}")))
        }
        None => Ok(config.with_file_name(FILE)),
    }
}

/// For its owner alone, as it has any key that stands in the present policy.
fn write(file: &Path, text: &str) -> std::io::Result<()> {
    let file = std::path::absolute(file)?;
    let mut draft = NamedTempFile::new_in(file.parent().unwrap_or(&file))?;
    draft.write_all(text.as_bytes())?;
    Ok(draft.persist(&file).map(drop)?)
}

fn next(config: &Path, file: &Path) -> String {
    let word =
        |path: &Path| shlex::try_quote(&path.to_string_lossy()).unwrap_or_default().into_owned();
    let option = (config != Path::new("proxy.yaml")).then(|| format!(" -c {}", word(config)));
    format!("chaperone policy apply {}{}", word(file), option.unwrap_or_default())
}

impl Outcome {
    fn to_text(&self) -> String {
        let Proposal { calls, grants, unused_grants, idle_agents, left_out, .. } = &self.proposal;
        let grants = grants.iter().map(|own| {
            let change = match (&own.route, own.is_new) {
                (Some(route), _) => format!("new: {route}"),
                (None, true) => "new grant".into(),
                (None, false) => String::new(),
            };
            [own.agent_id.clone(), own.operation.clone(), own.calls.to_string(), change]
        });
        let mut parts = vec![
            format!("Learned from {}:", count(*calls as usize, "call")),
            table(["AGENT", "OPERATION", "CALLS", ""], grants),
        ];
        if !unused_grants.is_empty() {
            let rows = unused_grants.iter();
            let rows = rows.map(|own| [&own.agent_id, &own.grant, &own.source].map(Clone::clone));
            parts.push(table(["AGENT", "GRANT NEVER USED", "WRITTEN AT"], rows));
        }
        if !idle_agents.is_empty() {
            parts
                .push(format!("Left as they were, for want of calls: {}.", idle_agents.join(", ")));
        }
        if !left_out.is_empty() {
            let rows = left_out.iter();
            let rows = rows.map(|own| {
                [own.calls.to_string(), own.reason.clone(), own.rule.clone().unwrap_or_default()]
            });
            parts.push(table(["CALLS", "NOT LEARNED FROM, BECAUSE", "RULE"], rows));
        }
        let mut stopped = self.replay.changes.clone();
        stopped.retain(|change| change.latest.after.outcome > change.latest.before.outcome);
        parts.push(match self.replay.stricter {
            0 => "Replayed under it, each call that went through still does.".into(),
            _ => format!(
                "Replayed under it, these are stopped:\n\n{}",
                super::replay::table(&stopped)
            ),
        });
        parts.push(format!("Read {}. To enforce it:\n  {}", self.file.display(), self.next));
        parts.join("\n\n")
    }
}
