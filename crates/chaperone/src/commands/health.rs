//! `chaperone health`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use chaperone_policy::Settings;
use serde_json::Value;

use crate::client::reachable;
use crate::data_dir::Runtime;
use crate::terminal;

const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Args {
    /// Ask only whether it is alive. It is while it stops, and while its store is down.
    #[arg(long)]
    alive: bool,
    /// Ask the agents' listener at this URL, and read no config
    #[arg(long)]
    url: Option<String>,
    /// Print the proxy's answer
    #[arg(long)]
    json: bool,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let (base, is_own) = match self.url {
            Some(url) => (url.trim_end_matches('/').to_owned(), false),
            None => (own_listener(super::existing(config)?)?, true),
        };
        let http = reqwest::Client::builder().no_proxy().timeout(TIMEOUT);
        // Its certificate is for the name that agents use, and a probe carries no secret.
        let http = match is_own || base.starts_with("http://") {
            true => http.tls_certs_only([]).tls_danger_accept_invalid_certs(true),
            false => http,
        };
        let (probe, good) = if self.alive { ("health", "ok") } else { ("ready", "ready") };
        let asked = http.build()?.get(format!("{base}/gateway/{probe}")).send().await;
        let response = asked
            .map_err(|error| anyhow!("cannot reach {base}: {}", anyhow!(error).root_cause()))?;
        let status = response.status();
        let answer: Value = response.json().await.unwrap_or_default();
        if self.json {
            terminal::print(&answer.to_string())?;
        }
        let text = |name| answer.get(name).and_then(Value::as_str).map(terminal::one_line);
        let cause = text("reason").unwrap_or(format!("{base} answered {status}"));
        ensure!(text("status").as_deref() == Some(good), "not ready: {cause}");
        if !self.json {
            terminal::print(if self.alive { "alive" } else { "ready" })?;
        }
        Ok(())
    }
}

/// It takes no lock, so that a probe can never be in the way of a proxy that is starting.
fn own_listener(config: &Path) -> anyhow::Result<String> {
    let settings = Settings::load_only(config, &["data_dir"])?;
    let runtime = Runtime::read(&settings.data_dir)?
        .with_context(|| format!("no proxy is running on {}", settings.data_dir.display()))?;
    let scheme = if runtime.tls { "https" } else { "http" };
    Ok(format!("{scheme}://{}{}", reachable(runtime.listen), settings.base_path()))
}
