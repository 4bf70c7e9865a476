//! `chaperone alerts`.

use std::path::Path;

use anyhow::ensure;
use serde::Deserialize;
use serde_json::json;

use super::steering::{Request, Steering};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Send a test alert, and say whether each channel took it
    Test {
        /// The channel's name in the config [default: every channel]
        channel: Option<String>,
    },
}

#[derive(Deserialize)]
struct Tested {
    channels: Vec<Attempt>,
}

#[derive(Deserialize)]
struct Attempt {
    channel: String,
    error: Option<String>,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let Command::Test { channel } = self.command;
        let request = Request::post("/admin/alerts/test", json!({"channel": channel}));
        let mut has_failed = false;
        let show = |Tested { channels }| {
            has_failed = channels.iter().any(|attempt| attempt.error.is_some());
            let lines = channels.into_iter().map(|Attempt { channel, error }| match error {
                Some(error) => format!("{channel}: not delivered: {error}"),
                None => format!("{channel}: delivered"),
            });
            lines.collect::<Vec<_>>().join("\n")
        };
        self.steering.ask(config, request.with_whole_config(), show).await?;
        ensure!(!has_failed, "a channel did not take the test alert");
        Ok(())
    }
}
