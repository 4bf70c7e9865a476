//! `chaperone agent`.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use chaperone_agent::{Agent, Tool};
use chaperone_telemetry::outbound;
use reqwest::Url;
use tokio::net::TcpListener;

use crate::client::secret_in;
use crate::server::Signals;
use crate::terminal;

pub const DEFAULT_MODEL: &str = "gpt-4o-mini";
const TOKEN_VARIABLE: &str = "CHAPERONE_AGENT_TOKEN";

#[derive(clap::Args)]
pub struct Args {
    /// The agents to act as. The key of support-bot is read from SUPPORT_BOT_KEY, and so on
    #[arg(required = true, value_name = "AGENT")]
    agents: Vec<String>,
    /// Any address but a loopback one needs CHAPERONE_AGENT_TOKEN
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8003")]
    listen: SocketAddr,
    /// The proxy's listener for agents
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8002")]
    proxy: Url,
    /// Where the proxy serves an OpenAI-compatible API
    #[arg(long, value_name = "PATH", default_value = "/openai/v1")]
    model_path: String,
    #[arg(long, value_name = "NAME", env = "OPENAI_MODEL", default_value = DEFAULT_MODEL)]
    model: String,
    /// A JSON list of tools, in place of those for the sample APIs
    #[arg(long, value_name = "FILE")]
    tools: Option<PathBuf>,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<()> {
        let mut signals = Signals::catch()?;
        let token = secret_in(TOKEN_VARIABLE);
        ensure!(
            token.is_some() || self.listen.ip().is_loopback(),
            "whoever reaches {} could act with the agents' keys; set {TOKEN_VARIABLE}",
            self.listen
        );
        ensure!(self.proxy.scheme().starts_with("http"), "--proxy takes an http or https URL");
        let keys = self.agents.into_iter().map(|id| {
            let name =
                id.to_uppercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_") + "_KEY";
            let hint = format!("set {name} to a key from `chaperone key issue {id}`");
            Ok((id, secret_in(&name).context(hint)?))
        });
        let tools = match &self.tools {
            Some(path) => {
                let read = || anyhow::Ok(serde_json::from_str(&fs::read_to_string(path)?)?);
                read().with_context(|| format!("cannot read tools from {}", path.display()))?
            }
            None => serde_json::from_str(Tool::SAMPLE)?,
        };
        let agent = Agent {
            http: http()?,
            proxy: self.proxy.as_str().trim_end_matches('/').into(),
            chat_path: format!("/{}/chat/completions", self.model_path.trim_matches('/'))
                .replace("//", "/"),
            model: self.model,
            keys: keys.collect::<anyhow::Result<_>>()?,
            tools,
            token,
        };
        let listener = TcpListener::bind(self.listen).await;
        let listener = listener.with_context(|| format!("cannot listen on {}", self.listen))?;
        terminal::print(&format!("The reference agent is at http://{}", listener.local_addr()?))?;
        tokio::select! {
            () = chaperone_admin::serve(listener, chaperone_agent::router(agent)) => {}
            () = signals.stop() => {}
        }
        Ok(())
    }
}

/// It follows no redirect, as that would lead around the proxy. The loop has its own deadline.
pub fn http() -> reqwest::Result<reqwest::Client> {
    outbound::client().connect_timeout(Duration::from_secs(10)).build()
}
