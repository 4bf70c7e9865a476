//! `chaperone test`: cases through the real engine, each on a store of its own.

mod request;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::ensure;
use chaperone_call::RuleSource;
use chaperone_policy::cases::Case;
use chaperone_policy::{Config, Offline, Problem, Problems};
use serde::Serialize;

use super::check::{about, failure, present};
use crate::terminal::{self, Style, count};
use trial::Failure;

/// Beside the config. It is not under `policies`, where a file is read as a policy.
const FOLDER: &str = "policy-tests";

#[derive(clap::Args)]
pub struct Args {
    /// Files of cases, or folders of them [default: policy-tests, beside the config]
    paths: Vec<PathBuf>,
    /// Run only the cases whose name holds this text
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    ok: bool,
    errors: [Problem; 0],
    notes: Vec<Problem>,
    passed: usize,
    failed: usize,
    cases: Vec<Outcome<'a>>,
}

#[derive(Serialize)]
struct Outcome<'a> {
    name: &'a str,
    #[serde(flatten)]
    source: &'a RuleSource,
    failure: Option<Failure>,
}

impl Args {
    pub async fn run(self, path: &Path) -> anyhow::Result<()> {
        let (config, notes, cases) = self.load(path).map_err(|it| failure(it, self.json))?;
        let (config, mut outcomes) = (Arc::new(config), Vec::new());
        for case in &cases {
            let failure = trial::run(&config, case).await?;
            let outcome = Outcome { name: &case.name, source: &case.source, failure };
            if !self.json {
                outcome.print()?;
            }
            outcomes.push(outcome);
        }
        let failed = outcomes.iter().filter(|outcome| outcome.failure.is_some()).count();
        let (ok, passed) = (failed == 0, cases.len() - failed);
        if self.json {
            let report = Report { ok, errors: [], notes, passed, failed, cases: outcomes };
            terminal::print(&serde_json::to_string(&report)?)?;
        } else {
            notes.iter().try_for_each(|note| line(Style::Yellow, "note: ", &note.to_string()))?;
            terminal::print(&format!("{passed} passed, {failed} failed"))?;
        }
        ensure!(ok, "{} failed", count(failed, "case"));
        Ok(())
    }

    fn load(&self, path: &Path) -> Result<(Config, Vec<Problem>, Vec<Case>), Problems> {
        let Offline { config, left_out } = Config::load_offline_enforced(present(path)?)?;
        let usual = [path.with_file_name(FOLDER)];
        let paths = if self.paths.is_empty() { &usual } else { self.paths.as_slice() };
        let mut cases = Vec::new();
        for path in paths {
            let found = if path.exists() { Case::load(path, &config)? } else { Vec::new() };
            // A gate that passes on a mistyped path guards nothing.
            if found.is_empty() {
                return Err(about(path, "no case was found there; list them under `cases`".into()));
            }
            cases.extend(found);
        }
        if let Some(text) = &self.filter {
            cases.retain(|case| case.name.contains(text));
            if cases.is_empty() {
                return Err(about(Path::new("--filter"), "no case has this in its name".into()));
            }
        }
        Ok((config, left_out, cases))
    }
}

impl Outcome<'_> {
    fn print(&self) -> std::io::Result<()> {
        let Some(failure) = &self.failure else { return line(Style::Green, "ok    ", self.name) };
        line(Style::Red, "FAIL  ", self.name)?;
        line(Style::Plain, "      ", &format!("{}: {}", failure.source, failure.message))?;
        match failure.got.as_ref().and_then(|got| got.rule.as_ref()) {
            Some(rule) => line(Style::Plain, "      ", &format!("by the rule at {rule}")),
            None => Ok(()),
        }
    }
}

fn line(style: Style, label: &str, text: &str) -> std::io::Result<()> {
    terminal::print_styled(&[(style, label), (Style::Plain, text)])
}
