//! `chaperone erase`.

use std::path::Path;

use anyhow::bail;
use serde::Deserialize;
use serde_json::json;

use super::steering::{Request, Steering};
use crate::terminal::count;

#[derive(clap::Args)]
pub struct Args {
    /// The person for whom agents acted, as a session token or an identity provider named them
    #[arg(long, value_name = "ID")]
    user: String,
    #[command(flatten)]
    steering: Steering,
}

#[derive(Deserialize)]
struct Erased {
    sessions: usize,
    approvals: usize,
    recorded_calls: usize,
    postgres_rows: Option<usize>,
    postgres_error: Option<String>,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let request = Request::post("/admin/erase", json!({"user": self.user})).with_whole_config();
        let mut failure = None;
        let show = |erased: Erased| {
            failure = erased.postgres_error;
            let mut parts =
                vec![count(erased.sessions, "session"), count(erased.approvals, "approval")];
            if erased.recorded_calls > 0 {
                parts.push(count(erased.recorded_calls, "recorded call"));
            }
            parts.extend(erased.postgres_rows.map(|rows| count(rows, "row") + " in PostgreSQL"));
            format!(
                "Erased {}.\nThe audit log, its archives, backups and a SIEM keep what they have.",
                parts.join(", ")
            )
        };
        self.steering.ask(config, request, show).await?;
        match failure {
            Some(cause) => bail!("PostgreSQL keeps its rows until a node reaches it: {cause}"),
            None => Ok(()),
        }
    }
}
