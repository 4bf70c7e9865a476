//! `chaperone policy`.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use chaperone_call::Clock;
use chaperone_engine::{CandidateStatus, PolicyVersion};
use chaperone_policy::{Config, PolicyFile, install};
use serde::Deserialize;

use super::steering::{Request, Steering};
use crate::client::{Client, escaped};
use crate::terminal::{self, one_line};

const VERSIONS: &str = "/admin/policy/versions";

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the policies that have been in force, the latest first
    List,
    /// Print one of them, without its keys, secrets and comments
    Show {
        /// As `policy list` shows it, its first 4 characters or more, or `previous`
        version: String,
    },
    /// Show what changed between two of them
    Diff {
        #[arg(default_value = "previous")]
        from: String,
        /// [default: the latest]
        to: Option<String>,
    },
    /// Write one of them over the policy files, and reload
    Rollback {
        #[arg(default_value = "previous")]
        version: String,
    },
    /// Check a policy, such as one from `learn`, write it over the policy files, and reload
    Apply {
        /// A file or a folder
        policy: PathBuf,
    },
    /// Show how the candidate's verdicts differ from those of the policy in force
    Candidate,
}

#[derive(Deserialize)]
struct Listed {
    in_force: Option<String>,
    versions: Vec<PolicyVersion>,
}

#[derive(Deserialize)]
struct Shown {
    files: Vec<Listing>,
}

#[derive(Deserialize)]
struct Listing {
    file: String,
    lines: Vec<String>,
}

#[derive(Deserialize)]
struct Diff {
    lines: Vec<String>,
}

#[derive(Deserialize)]
struct RolledBack {
    restored: String,
    set_aside: Vec<PathBuf>,
    reload: Option<Reload>,
}

#[derive(Deserialize)]
struct Reload {
    policy_version: String,
}

#[derive(Deserialize)]
struct Beside {
    candidate: Option<CandidateStatus>,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let Self { command, steering } = self;
        let path = |version: &str, rest: &str| format!("{VERSIONS}/{}{rest}", escaped(version));
        match command {
            Command::List => steering.ask(config, Request::get(VERSIONS), show_list).await,
            Command::Show { version } => {
                steering.ask(config, Request::get(path(&version, "")), show_files).await
            }
            Command::Diff { from, to } => {
                let to = to.map(|to| format!("?to={}", escaped(&to))).unwrap_or_default();
                steering.ask(config, Request::get(path(&from, "/diff") + &to), show_diff).await
            }
            Command::Rollback { version } => {
                let request = Request::post(path(&version, "/rollback"), serde_json::json!({}));
                steering.ask(config, request.with_vault_key(), show_rollback).await
            }
            Command::Apply { policy } => apply(&policy, super::existing(config)?, &steering).await,
            Command::Candidate => {
                let request = Request::get("/admin/policy/candidate").with_whole_config();
                steering.ask(config, request, show_candidate).await
            }
        }
    }
}

/// No route does this: whoever can write a policy can read the proxy's variables.
async fn apply(policy: &Path, path: &Path, steering: &Steering) -> anyhow::Result<()> {
    ensure!(!steering.is_remote(), "`policy apply` writes this machine's files; leave out --admin");
    let files = PolicyFile::read_all(policy, path)?;
    ensure!(!files.is_empty(), "{} holds no policy file", policy.display());
    let config = Config::load_instead(path, &files).context("nothing was changed")?;
    let is_served = Client::is_served(path).await?;
    let set_aside = install(&config, &files, &[], Clock::system().now())
        .with_context(|| format!("cannot write {}", config.settings.policies.display()))?;
    set_aside.iter().for_each(|copy| terminal::note(&kept_as(copy)));
    if is_served {
        let reload = Request::post("/admin/reload", serde_json::json!({}));
        return steering.ask(path, reload, |reload| in_force(Some(reload))).await;
    }
    let unserved = serde_json::json!({"reloaded": false, "policy_version": config.version});
    Ok(terminal::print(&if steering.wants_json() { unserved.to_string() } else { in_force(None) })?)
}

fn kept_as(copy: &Path) -> String {
    format!("A file that it replaces is kept as {}.", copy.display())
}

fn in_force(reload: Option<Reload>) -> String {
    match reload {
        Some(Reload { policy_version }) => format!("Version {policy_version} is in force."),
        None => "It comes into force when the proxy starts.".into(),
    }
}

fn show_list(Listed { in_force, versions }: Listed) -> String {
    if versions.is_empty() {
        return "No policy has been in force here yet.".into();
    }
    let rows = versions.into_iter().map(|own| {
        let mark = if in_force.as_ref() == Some(&own.policy_version) { "in force" } else { "" };
        let PolicyVersion { policy_version, since, by, operations, agents } = own;
        [
            policy_version,
            since.to_string(),
            by,
            operations.to_string(),
            agents.to_string(),
            mark.into(),
        ]
    });
    terminal::table(["VERSION", "SINCE", "BY", "OPERATIONS", "AGENTS", ""], rows)
}

fn show_files(Shown { files }: Shown) -> String {
    let show = |Listing { file, lines }| format!("# {}\n{}", one_line(&file), lines.join("\n"));
    files.into_iter().map(show).collect::<Vec<_>>().join("\n\n")
}

fn show_diff(Diff { lines }: Diff) -> String {
    match lines.is_empty() {
        true => "No rule differs. A key, a comment or the config may.".into(),
        false => lines.join("\n"),
    }
}

fn show_rollback(RolledBack { restored, set_aside, reload }: RolledBack) -> String {
    let mut lines = vec![format!("The policy files are those of {restored} again.")];
    lines.extend(set_aside.iter().map(|copy| kept_as(copy)).chain([in_force(reload)]));
    lines.join("\n")
}

fn show_candidate(Beside { candidate }: Beside) -> String {
    let Some(status) = candidate else {
        return "There is no candidate. Name a policy file under `candidate` in the config.".into();
    };
    let lost =
        (status.lost > 0).then(|| format!("\n\nIt fell behind, and lost {} copies.", status.lost));
    match (status.candidate_version.filter(|_| status.errors.is_empty()), status.since) {
        (None, _) => format!("The candidate is not run:\n{}", status.errors.join("\n")),
        (Some(version), None) => format!("The candidate {version} has seen no call yet."),
        (Some(version), Some(since)) => {
            let found = super::replay::show(&status.comparison);
            format!("The candidate {version}, since {since}: {found}{}", lost.unwrap_or_default())
        }
    }
}
