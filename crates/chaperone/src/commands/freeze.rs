//! `chaperone freeze` and `chaperone unfreeze`.

use std::path::Path;

use chaperone_engine::ALL_AGENTS;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::steering::{Request, Steering};
use crate::client::escaped;

#[derive(clap::Args)]
pub struct Freeze {
    #[command(flatten)]
    whom: Whom,
    /// Why, for the audit log
    #[arg(long)]
    reason: Option<String>,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Args)]
pub struct Unfreeze {
    #[command(flatten)]
    whom: Whom,
    #[command(flatten)]
    steering: Steering,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Whom {
    /// The agent's name in the policy
    agent: Option<String>,
    /// Every agent. A freeze of all and a freeze of one are lifted separately
    #[arg(long)]
    all: bool,
}

#[derive(Deserialize)]
struct Unfrozen {
    still_frozen: Vec<String>,
}

impl Freeze {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let request = Request::post(self.whom.path("freeze"), json!({"reason": self.reason}));
        let show = |IgnoredAny| match &self.whom.agent {
            Some(agent) => format!("{agent} is frozen, until `chaperone unfreeze {agent}`."),
            None => "Every agent is frozen, until `chaperone unfreeze --all`.".into(),
        };
        self.steering.ask(config, request, show).await
    }
}

impl Unfreeze {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let request = Request::post(self.whom.path("unfreeze"), json!({}));
        let show = |Unfrozen { still_frozen }| match &self.whom.agent {
            Some(agent) if still_frozen.iter().any(|frozen| frozen == ALL_AGENTS) => {
                format!(
                    "{agent} stays frozen with all the others, until `chaperone unfreeze --all`."
                )
            }
            Some(agent) => format!("{agent} can work again."),
            None if still_frozen.is_empty() => "Every agent can work again.".into(),
            None => format!("Agents can work again. Still frozen: {}.", still_frozen.join(", ")),
        };
        self.steering.ask(config, request, show).await
    }
}

impl Whom {
    fn path(&self, action: &str) -> String {
        match &self.agent {
            Some(agent) => format!("/admin/agents/{}/{action}", escaped(agent)),
            None => format!("/admin/{action}"),
        }
    }
}
