//! `chaperone nodes`.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;

use super::steering::{Request, Steering};
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    steering: Steering,
}

#[derive(Deserialize)]
struct Listed {
    nodes: Vec<Node>,
}

#[derive(Deserialize)]
struct Node {
    node: String,
    status: String,
    version: String,
    policy_version: String,
    reload_failed: bool,
    seen_at: String,
    total_requests: u64,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        self.steering.ask(config, Request::get("/admin/nodes"), show).await
    }
}

fn show(Listed { nodes }: Listed) -> String {
    if nodes.is_empty() {
        return "No node is running.".into();
    }
    let running = nodes.iter().filter(|node| node.status == "running");
    let policies = running.map(|node| &node.policy_version).collect::<BTreeSet<_>>().len();
    let rows = nodes.into_iter().map(|node| {
        let failure = if node.reload_failed { " (reload failed)" } else { "" };
        let (policy, calls) = (node.policy_version + failure, node.total_requests.to_string());
        [node.node, node.status, policy, node.version, calls, node.seen_at]
    });
    let table =
        terminal::table(["NODE", "STATUS", "POLICY", "VERSION", "CALLS", "LAST SEEN"], rows);
    match policies {
        ..=1 => table,
        _ => format!("{table}\n\nThe running nodes have {policies} different policies."),
    }
}
