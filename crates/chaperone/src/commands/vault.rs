//! `chaperone vault`.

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
    /// Add or replace a secret, which is read from standard input
    Set {
        /// As an upstream names it, in `credential: {vault: NAME}`
        name: String,
    },
    /// List the secrets' names. Nothing shows a secret
    List,
    /// Replace a secret from standard input, and fall back on the old one after a 401
    Rotate {
        /// As `vault list` shows it
        name: String,
        /// How long the old secret can be fallen back on [default: 1h]
        #[arg(long, value_name = "TIME")]
        grace: Option<String>,
    },
    /// Remove a secret. Calls that need it are refused from then on
    Delete {
        /// As `vault list` shows it
        name: String,
    },
}

#[derive(Deserialize)]
struct Listed {
    secrets: Vec<Secret>,
}

#[derive(Deserialize)]
struct Secret {
    name: String,
    updated_at: String,
    previous_until: Option<String>,
    problem: Option<String>,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let Self { command, steering } = self;
        let path = |name: &str| format!("/admin/vault/{}", escaped(name));
        match command {
            Command::Set { name } => {
                let request =
                    Request::put(path(&name), json!({"value": terminal::read("secret")?}));
                steering.ask(config, request.with_vault_key(), show_kept).await
            }
            Command::List => {
                steering.ask(config, Request::get("/admin/vault").with_vault_key(), show_list).await
            }
            Command::Rotate { name, grace } => {
                let body = json!({"value": terminal::read("secret")?, "grace": grace});
                let request = Request::post(path(&name) + "/rotate", body);
                steering.ask(config, request.with_vault_key(), show_kept).await
            }
            Command::Delete { name } => {
                let request = Request::delete(path(&name));
                steering.ask(config, request, |IgnoredAny| format!("Deleted {name}.")).await
            }
        }
    }
}

fn show_kept(Secret { name, previous_until, .. }: Secret) -> String {
    match previous_until {
        Some(until) => format!("Stored {name}. The old value is a fallback until {until}."),
        None => format!("Stored {name}."),
    }
}

fn show_list(Listed { secrets }: Listed) -> String {
    if secrets.is_empty() {
        return "The vault is empty. `chaperone vault set <name>` adds a secret.".into();
    }
    let rows = secrets.into_iter().map(|secret| {
        let rotating = secret.previous_until.map(|until| format!("in its grace until {until}"));
        [secret.name, secret.updated_at, secret.problem.or(rotating).unwrap_or("ready".into())]
    });
    terminal::table(["NAME", "UPDATED", "STATE"], rows)
}
