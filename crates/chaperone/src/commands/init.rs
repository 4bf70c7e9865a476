//! `chaperone init`: a first config and policy, from what is known of one upstream.

mod draft;
mod files;
mod guesses;
mod mcp_client;
mod openapi;
mod quoting;
mod source;
mod tools;

use std::path::{Path, PathBuf};

use anyhow::ensure;
use chaperone_call::{KEY_PREFIX, is_plain_id};
use chaperone_policy::key_hash;
use reqwest::Url;
use serde::Serialize;

use super::schema::Format;
use crate::terminal::{self, count, one_line};
use draft::{Draft, Holder};
use files::NewFiles;
use source::Kind;

const CONFIG: &str = "proxy.yaml";
const POLICY: &str = "policy.yaml";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  chaperone init openapi.json --url http://127.0.0.1:8000
  chaperone init http://127.0.0.1:9100/mcp
  chaperone init --name files -- python server.py
  chaperone init anthropic
  chaperone init https://api.example.com/v2")]
pub struct Args {
    /// An OpenAPI file or URL; an MCP server's URL or command; openai, anthropic or gemini; or an
    /// API's URL
    #[arg(required = true)]
    source: Vec<String>,
    /// What the source is [default: told from its form]
    #[arg(long, value_enum)]
    kind: Option<Kind>,
    /// Where calls go [default: what the source says]
    #[arg(long, value_parser = source::web_url)]
    url: Option<Url>,
    /// The upstream's name, which starts its paths and its operations' names
    #[arg(long, value_name = "UPSTREAM")]
    name: Option<String>,
    /// The first agent's name
    #[arg(long, value_name = "NAME", default_value = "my-agent")]
    agent: String,
    /// The person who answers for the agent [default: $USER]
    #[arg(long, value_name = "WHO")]
    owner: Option<String>,
    /// The variable that holds the upstream's own key
    #[arg(long, value_name = "VARIABLE", value_parser = source::variable)]
    credential: Option<String>,
    /// A variable to hand to an MCP server's command; may be repeated
    #[arg(long, value_name = "VARIABLE", value_parser = source::variable)]
    env: Vec<String>,
    /// The folder to write to
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Let through what the policy would refuse, and mark it in the audit log
    #[arg(long)]
    shadow: bool,
    /// Keep the traffic, encrypted, for `learn` and `replay`. It holds personal data
    #[arg(long)]
    record: bool,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Outcome {
    files: Vec<PathBuf>,
    upstream: String,
    agent: String,
    key: String,
    base_url: String,
    shadow: bool,
    recording: bool,
    granted: Vec<String>,
    not_granted: Vec<String>,
    /// Those that the config reads, and that are not set.
    variables: Vec<String>,
    notes: Vec<String>,
    next: String,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<()> {
        ensure!(is_plain_id(&self.agent), "--agent takes letters, digits, `-`, `_` and `.`");
        let is_name = |name: &String| is_plain_id(name) && !name.contains(['.', ':']);
        ensure!(self.name.iter().all(is_name), "--name takes letters, digits, `-` and `_`");
        // Before the source is read, which may start a server.
        files::ensure_absent(&self.dir, &[CONFIG, POLICY])?;
        let draft = source::read(&self).await?;
        let key = format!("{KEY_PREFIX}{}", hex::encode(rand::random::<[u8; 32]>()));
        let written = self.write(&draft, &key)?;
        let outcome = self.outcome(draft, key, written.paths());
        // Files whose key nobody has seen would only be in the way of the next try.
        terminal::print(&match self.json {
            true => serde_json::to_string(&outcome)?,
            false => outcome.to_text(),
        })?;
        written.keep();
        Ok(())
    }

    fn write(&self, draft: &Draft, key: &str) -> anyhow::Result<NewFiles> {
        let owner = self.owner.clone().or_else(|| std::env::var("USER").ok());
        let holder = Holder {
            agent: &self.agent,
            owner: owner.as_deref().filter(|owner| !owner.trim().is_empty()),
            key_hash: hex::encode(key_hash(key)),
            shadow: self.shadow,
            is_recorded: self.record,
        };
        let mut files = NewFiles::under(&self.dir);
        for format in [Format::Config, Format::Policy] {
            files.add(&schema_file(format), format.schema().as_bytes())?;
        }
        if let Some((name, content)) = &draft.download {
            files.add(name, content)?;
        }
        files.add(POLICY, draft.policy(&holder).as_bytes())?;
        files.add(CONFIG, draft.config(self.record).as_bytes())?;
        super::check::load(&self.dir.join(CONFIG))
            .map_err(|error| error.context("nothing was written, as it would not pass `check`"))?;
        Ok(files)
    }

    fn outcome(&self, draft: Draft, key: String, files: Vec<PathBuf>) -> Outcome {
        let names = |granted: bool| {
            let entries = draft.entries.iter().filter(|entry| entry.is_granted == granted);
            entries.map(|entry| draft.operation(entry)).collect()
        };
        let config = self.dir.join(CONFIG).to_string_lossy().into_owned();
        let is_unset = |name: &&String| std::env::var(name).unwrap_or_default().is_empty();
        let credential = draft.credential.iter().map(|credential| &credential.variable);
        Outcome {
            files,
            agent: self.agent.clone(),
            key,
            base_url: draft.base_url(),
            shadow: self.shadow,
            recording: self.record,
            granted: names(true),
            not_granted: names(false),
            variables: credential.chain(&self.env).filter(is_unset).cloned().collect(),
            next: match shlex::try_quote(&config) {
                Ok(config) if self.dir != Path::new(".") => format!("chaperone run -c {config}"),
                _ => "chaperone run".into(),
            },
            upstream: draft.name,
            notes: draft.notes,
        }
    }
}

/// Editors need a file to read, and the schemas are those of this very build.
fn schema_file(format: Format) -> String {
    format!(".chaperone/{}.schema.json", format.name())
}

impl Outcome {
    fn to_text(&self) -> String {
        let Self { agent, key, base_url, next, .. } = self;
        let files: Vec<_> = self.files.iter().map(|path| path.to_string_lossy()).collect();
        let mut lines = vec![
            format!("Wrote {}.", files.join(", ")),
            format!("{agent} is granted {}.", count(self.granted.len(), "operation")),
        ];
        if !self.not_granted.is_empty() {
            let left = count(self.not_granted.len(), "more operation");
            lines.push(format!("Take the # off a line of {POLICY} to grant any of {left}."));
        }
        lines.extend(self.notes.iter().cloned());
        if self.shadow {
            lines.push("Shadow mode is on: calls that the policy refuses still go through.".into());
        }
        if self.recording {
            lines.push("Traffic is recorded, personal data and all, for `chaperone learn`.".into());
        }
        lines.extend([
            String::new(),
            format!("Point the agent at {base_url}. Its key is shown only this once:"),
            format!("  export AGENT_KEY={key}"),
            String::new(),
            "Next:".into(),
        ]);
        lines.extend(self.variables.iter().map(|name| format!("  export {name}=...")));
        lines.push(format!("  {next}"));
        lines.iter().map(|line| one_line(line)).collect::<Vec<_>>().join("\n")
    }
}
