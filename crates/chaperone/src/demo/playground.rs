//! The reference agent in the demo, and the model that it talks to through the proxy.

use std::net::{Ipv4Addr, SocketAddr};
use std::{env, io};

use chaperone_agent::{Agent, Tool};
use serde_json::json;
use tokio::net::TcpListener;

use super::scripted;
use super::stage::Stage;
use super::story::AGENTS;
use crate::client::secret_in;
use crate::commands::agent::{DEFAULT_MODEL, http};

const USUAL_PORT: u16 = 8003;

pub struct Playground {
    listener: TcpListener,
    address: SocketAddr,
    model: String,
    /// Where the scripted model is served, if there is no key for a real one.
    scripted: Option<SocketAddr>,
}

impl Playground {
    pub async fn prepare() -> io::Result<Self> {
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let listener = match bind(USUAL_PORT).await {
            Ok(listener) => listener,
            Err(_) => bind(0).await?,
        };
        let (model, scripted) = if secret_in("OPENAI_API_KEY").is_some() {
            let named = env::var("OPENAI_MODEL").ok().filter(|name| !name.is_empty());
            (named.unwrap_or(DEFAULT_MODEL.into()), None)
        } else {
            let upstream = bind(0).await?;
            let address = upstream.local_addr()?;
            tokio::spawn(axum::serve(upstream, scripted::router()).into_future());
            (scripted::NAME.into(), Some(address))
        };
        Ok(Self { address: listener.local_addr()?, listener, model, scripted })
    }

    /// Adds the agent's address and the model to the sample `proxy.yaml`. A key stays a variable.
    pub fn configure(&self, config: &str) -> String {
        let (source, price) = match self.scripted {
            Some(address) => (format!("url: http://{address}/v1"), "input: 0, output: 0"),
            None => (
                "url: \"${OPENAI_BASE_URL:-https://api.openai.com/v1}\"\n    \
                 credential: {header: Authorization, value: \"Bearer ${OPENAI_API_KEY}\"}"
                    .into(),
                "input: 0.15, output: 0.60",
            ),
        };
        let model = format!(
            "\nupstreams:\n  model:\n    protocol: openai\n    {source}\n    \
             prices: {{{}: {{{price}}}}}\n",
            json!(self.model)
        );
        let admin = format!("\nadmin:\n  agent: {{url: \"http://{}\"}}\n", self.address);
        config.replacen("\nupstreams:\n", &model, 1).replacen("\nadmin:\n", &admin, 1)
    }

    /// Lets each sample agent use the model.
    pub fn grant(policy: &str) -> String {
        policy
            .replace("    allow:\n", "    allow:\n      - model.chat\n")
            .replace("allow: [vendor.", "allow: [model.chat, vendor.")
    }

    /// Starts the agent, and gives the lines that introduce it.
    pub fn open(self, stage: &Stage, proxy: SocketAddr) -> anyhow::Result<String> {
        let keys = AGENTS.iter().map(|&id| Ok((id.into(), stage.key(id)?.as_str().into())));
        let agent = Agent {
            http: http()?,
            proxy: format!("http://{proxy}"),
            chat_path: "/model/chat/completions".into(),
            model: self.model.clone(),
            tools: serde_json::from_str(Tool::SAMPLE)?,
            keys: keys.collect::<anyhow::Result<_>>()?,
            token: None,
        };
        tokio::spawn(chaperone_admin::serve(self.listener, chaperone_agent::router(agent)));
        let model = match self.scripted {
            Some(_) => "a scripted model, as OPENAI_API_KEY is not set".into(),
            None => format!("{}, with your OPENAI_API_KEY", self.model),
        };
        let ask = json!({"agent_id": "admin-agent", "prompt": "Read ticket 8 and deal with it."});
        Ok(format!(
            "The reference agent uses {model}.\nTalk to it in the dashboard's playground, or:\n    \
             curl http://{}/agent/prompt -H 'Content-Type: application/json' -d '{ask}'",
            self.address
        ))
    }
}
