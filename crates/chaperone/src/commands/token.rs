//! `chaperone token`.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Value, json};

use super::steering::{Request, Steering};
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
    /// Print a signed session token, which an agent sends as X-Session-ID
    Session {
        /// The agent's name in the policy
        agent: String,
        /// The session's name [default: a new one]
        #[arg(long)]
        session: Option<String>,
        /// Whom the agent acts for
        #[arg(long)]
        user: Option<String>,
        /// How long the token works, up to 1d [default: 1h]
        #[arg(long, value_name = "TIME")]
        expires_in: Option<String>,
    },
    /// Say whether the token on standard input is active, and show its claims
    Inspect,
    /// Stop a token from working, at once
    Revoke {
        /// Its jti, which the audit log has as token_id [default: the token on standard input]
        token_id: Option<String>,
    },
    /// List the keys that sign tokens
    Keys,
    /// Sign with a new key from now on
    RotateKey {
        /// How long the tokens of older keys go on working; 0 ends them now [default: 1d]
        #[arg(long, value_name = "TIME")]
        grace: Option<String>,
    },
}

#[derive(Deserialize)]
struct NewSession {
    token: String,
    token_id: String,
    session: String,
    expires_in: u64,
}

#[derive(Deserialize)]
struct Revoked {
    token_id: String,
}

#[derive(Deserialize)]
struct Listed {
    keys: Vec<ListedKey>,
}

#[derive(Deserialize)]
struct ListedKey {
    kid: Option<String>,
    created_at: String,
    retires_at: Option<String>,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let Self { command, steering } = self;
        match command {
            Command::Session { agent, session, user, expires_in } => {
                let body = json!({"agent_id": agent, "session": session, "user": user, "expires_in": expires_in});
                let request = Request::post("/admin/sessions", body).with_vault_key();
                steering.ask(config, request, show_session).await
            }
            Command::Inspect => {
                let body = json!({"token": terminal::read("token")?});
                let request = Request::post("/admin/tokens/introspect", body).with_whole_config();
                steering.ask(config, request, |claims: Value| format!("{claims:#}")).await
            }
            Command::Revoke { token_id } => {
                let token = token_id.map_or_else(|| terminal::read("token"), Ok)?;
                let request = Request::post("/admin/tokens/revoke", json!({"token": token}));
                steering
                    .ask(config, request, |Revoked { token_id }| format!("Revoked {token_id}."))
                    .await
            }
            Command::Keys => {
                let request = Request::get("/admin/signing-keys").with_vault_key();
                steering.ask(config, request, show_keys).await
            }
            Command::RotateKey { grace } => {
                let request = Request::post("/admin/signing-keys/rotate", json!({"grace": grace}));
                steering.ask(config, request.with_vault_key(), show_keys).await
            }
        }
    }
}

/// The token alone goes to standard output, for `SESSION=$(chaperone token session bot)`.
fn show_session(NewSession { token, token_id, session, expires_in }: NewSession) -> String {
    terminal::note(&format!("Issued {token_id} for the session {session}, for {expires_in}s."));
    token
}

fn show_keys(Listed { keys }: Listed) -> String {
    if keys.is_empty() {
        return "There is no signing key yet. The first token makes one.".into();
    }
    let rows = keys.into_iter().map(|key| {
        let kid = key.kid.unwrap_or("(sealed with another vault key)".into());
        [kid, key.created_at, key.retires_at.unwrap_or("never".into())]
    });
    terminal::table(["KEY ID", "CREATED", "RETIRES"], rows)
}
