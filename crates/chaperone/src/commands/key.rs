//! `chaperone key`.

use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::steering::{Request, Steering};
use crate::client::escaped;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a key for an agent, and print it. Only its hash is kept
    Issue {
        /// The agent's name in the policy
        agent: String,
        /// How long the key works, such as 12h or 30d [default: until it is revoked]
        #[arg(long, value_name = "TIME")]
        expires_in: Option<String>,
    },
    /// List the issued keys. Those that a policy file gives are not among them
    List {
        /// Only this agent's
        #[arg(long)]
        agent: Option<String>,
    },
    /// Stop a key from working, at once
    Revoke {
        /// As `key list` shows it
        key_id: String,
    },
    /// Print a new key for the same agent, and let the old one expire
    Rotate {
        /// As `key list` shows it
        key_id: String,
        /// How long the old key goes on working; 0 ends it now [default: 1h]
        #[arg(long, value_name = "TIME")]
        grace: Option<String>,
    },
}

#[derive(Deserialize)]
struct NewKey {
    key: String,
    key_id: String,
    agent_id: String,
    expires_at: Option<String>,
}

#[derive(Deserialize)]
struct Listed {
    keys: Vec<ListedKey>,
}

#[derive(Deserialize)]
struct ListedKey {
    key_id: String,
    agent_id: String,
    created_at: String,
    expires_at: Option<String>,
    expired: bool,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let Self { command, steering } = self;
        match command {
            Command::Issue { agent, expires_in } => {
                let path = format!("/admin/agents/{}/keys", escaped(&agent));
                let request = Request::post(path, json!({"expires_in": expires_in}));
                steering.ask(config, request, show_new).await
            }
            Command::List { agent } => {
                let query = agent.map(|agent| format!("?agent_id={}", escaped(&agent)));
                let request = Request::get(format!("/admin/keys{}", query.unwrap_or_default()));
                steering.ask(config, request, show_list).await
            }
            Command::Revoke { key_id } => {
                let request = Request::delete(format!("/admin/keys/{}", escaped(&key_id)));
                steering.ask(config, request, |IgnoredAny| format!("Revoked {key_id}.")).await
            }
            Command::Rotate { key_id, grace } => {
                let path = format!("/admin/keys/{}/rotate", escaped(&key_id));
                steering.ask(config, Request::post(path, json!({"grace": grace})), show_new).await
            }
        }
    }
}

/// The key alone goes to standard output, for `KEY=$(chaperone key issue bot)`.
fn show_new(NewKey { key, key_id, agent_id, expires_at }: NewKey) -> String {
    let until = expires_at.map(|at| format!(", until {at}")).unwrap_or_default();
    terminal::note(&format!("Issued {key_id} for {agent_id}{until}. It is shown only this once."));
    key
}

fn show_list(Listed { keys }: Listed) -> String {
    if keys.is_empty() {
        return "No keys are issued. `chaperone key issue <agent>` makes one.".into();
    }
    let rows = keys.into_iter().map(|key| {
        let expires = match key.expires_at {
            Some(at) if key.expired => format!("{at} (expired)"),
            at => at.unwrap_or("never".into()),
        };
        [key.key_id, key.agent_id, key.created_at, expires]
    });
    terminal::table(["KEY ID", "AGENT", "CREATED", "EXPIRES"], rows)
}
