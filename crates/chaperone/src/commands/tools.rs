//! `chaperone tools`.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::steering::{Request, Steering};
use crate::client::escaped;
use crate::terminal::{self, one_line};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the pinned tools, and show each change that waits
    List,
    /// Pin a tool's changed definition, so that agents get the tool again
    Accept {
        /// As `tools list` shows it
        operation: String,
        /// Only if this is still the definition that waits
        #[arg(long)]
        digest: Option<String>,
    },
}

#[derive(Deserialize)]
struct Listed {
    tools: Vec<Pin>,
}

#[derive(Deserialize)]
struct Pin {
    operation: String,
    status: String,
    pinned_at: String,
    digest: String,
    definition: Map<String, Value>,
    changed: Option<Changed>,
}

#[derive(Deserialize)]
struct Changed {
    digest: String,
    definition: Map<String, Value>,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let Command::Accept { operation, digest } = self.command else {
            return self.steering.ask(config, Request::get("/admin/tools"), show_list).await;
        };
        let path = format!("/admin/tools/{}/accept", escaped(&operation));
        let show = |pin: Pin| format!("{} is now pinned as {}.", pin.operation, pin.digest);
        self.steering.ask(config, Request::post(path, json!({"digest": digest})), show).await
    }
}

fn show_list(Listed { tools }: Listed) -> String {
    if tools.is_empty() {
        return "No tool is pinned yet. Each is pinned when an agent first lists or calls it."
            .into();
    }
    let changes: Vec<_> = tools.iter().filter_map(show_change).collect();
    let rows = tools.into_iter().map(|pin| [pin.operation, pin.status, pin.pinned_at, pin.digest]);
    let table = terminal::table(["OPERATION", "STATUS", "PINNED", "DIGEST"], rows);
    [table].into_iter().chain(changes).collect::<Vec<_>>().join("\n\n")
}

fn show_change(pin: &Pin) -> Option<String> {
    let Changed { digest, definition: new } = pin.changed.as_ref()?;
    let (operation, old) = (&pin.operation, &pin.definition);
    let mut lines = vec![format!("{operation} is withheld, because its definition changed:")];
    let fields: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    for field in fields.into_iter().filter(|field| old.get(*field) != new.get(*field)) {
        for (sign, definition) in [('-', old), ('+', new)] {
            let line = |value| one_line(&format!("  {sign} {field}: {value}"));
            lines.extend(definition.get(field).map(line));
        }
    }
    lines.push(format!("To accept it: chaperone tools accept {operation} --digest {digest}"));
    Some(lines.join("\n"))
}
