//! `chaperone approvals`.

use std::path::Path;

use chaperone_engine::Approval;
use serde::Deserialize;
use serde_json::json;

use super::steering::{Request, Steering};
use crate::client::escaped;
use crate::terminal::{self, one_line};

const LISTED_PARAMS_CHARS: usize = 80;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List approvals, the pending ones first
    List {
        /// Only those in this state
        #[arg(long, value_parser = ["pending", "approved", "denied", "expired", "used"])]
        status: Option<String>,
        /// Only this agent's
        #[arg(long)]
        agent: Option<String>,
        /// At most this many
        #[arg(long)]
        limit: Option<usize>,
    },
    /// Show the exact call, and why it was held
    Show {
        /// As `approvals list` shows it
        id: String,
    },
    /// Let that call through, once
    Approve(Decision),
    /// Refuse that call
    Deny(Decision),
}

#[derive(clap::Args)]
struct Decision {
    /// As `approvals list` shows it
    id: String,
    /// Why, for the audit log
    #[arg(long)]
    reason: Option<String>,
}

#[derive(Deserialize)]
struct Listed {
    approvals: Vec<Approval>,
    total: usize,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let request = match self.command {
            Command::List { status, agent, limit } => {
                let limit = limit.map(|limit| limit.to_string());
                let filters = [("status", status), ("agent_id", agent), ("limit", limit)];
                let pair = |(name, value): (_, Option<String>)| {
                    Some(format!("{name}={}", escaped(&value?)))
                };
                let query: Vec<_> = filters.into_iter().filter_map(pair).collect();
                let request = Request::get(format!("/admin/approvals?{}", query.join("&")));
                return self.steering.ask(config, request, show_list).await;
            }
            Command::Show { id } => Request::get(format!("/admin/approvals/{}", escaped(&id))),
            Command::Approve(decision) => decision.request("approve"),
            Command::Deny(decision) => decision.request("deny"),
        };
        self.steering.ask(config, request, show_one).await
    }
}

impl Decision {
    fn request(self, action: &str) -> Request {
        let path = format!("/admin/approvals/{}/{action}", escaped(&self.id));
        Request::post(path, json!({"reason": self.reason}))
    }
}

fn show_list(Listed { approvals, total }: Listed) -> String {
    if total == 0 {
        return "There are no approvals to show.".into();
    }
    let more = total.saturating_sub(approvals.len());
    let rows = approvals.into_iter().map(|approval| {
        let mut params: String = approval.params.get().chars().take(LISTED_PARAMS_CHARS).collect();
        if params.len() < approval.params.get().len() {
            params += "... (cut: see `approvals show`)";
        }
        let (status, held_by) = (approval.status.name().into(), approval.held_by.name().into());
        [approval.id, status, approval.agent_id, approval.operation, held_by, params]
    });
    let table = terminal::table(["ID", "STATUS", "AGENT", "OPERATION", "HELD BY", "PARAMS"], rows);
    if more == 0 { table } else { format!("{table}\n... and {more} more") }
}

fn show_one(approval: Approval) -> String {
    let decided = approval.decided_by.zip(approval.decided_at);
    let fields = [
        ("approval", Some(approval.id)),
        ("status", Some(approval.status.name().into())),
        ("agent", Some(approval.agent_id)),
        ("owner", approval.owner),
        ("user", approval.user),
        ("session", Some(approval.session)),
        ("call", Some(format!("{} {}", approval.method, approval.operation).trim().into())),
        ("params", Some(approval.params.get().into())),
        ("held by", Some(format!("{}: {}", approval.held_by.name(), approval.reason))),
        ("request", Some(format!("{} at {}", approval.request_id, approval.created_at))),
        ("expires", Some(approval.expires_at.to_string())),
        ("decided", decided.map(|(by, at)| format!("by {by} at {at}"))),
        ("because", approval.decision_reason),
    ];
    let line =
        |(name, value): (&str, Option<String>)| Some(format!("{name:10}{}", one_line(&value?)));
    fields.into_iter().filter_map(line).collect::<Vec<_>>().join("\n")
}
