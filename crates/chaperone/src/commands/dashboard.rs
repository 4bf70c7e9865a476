//! `chaperone dashboard`.

use std::path::Path;

use anyhow::Context;
use axum::http::Method;
use serde::Deserialize;
use serde_json::json;

use crate::client::Client;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    /// Your name, for the audit log, if your token does not name you [default: $USER]
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    /// Use the proxy whose admin API is here, with the token in CHAPERONE_ADMIN_TOKEN
    #[arg(long, value_name = "URL")]
    admin: Option<String>,
    /// Print the link as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Deserialize)]
struct Issued {
    code: String,
}

impl Args {
    pub async fn run(self, config: &Path) -> anyhow::Result<()> {
        let client = match &self.admin {
            Some(url) => Client::at(url)?,
            None => Client::for_running_proxy(super::existing(config)?).await?,
        };
        let by = self.by.or_else(|| std::env::var("USER").ok()).filter(|name| !name.is_empty());
        let url = link(&client, by.as_deref()).await?;
        terminal::print(&if self.json { json!({"url": url}).to_string() } else { url })?;
        terminal::note("This link signs one browser in. It works once, within 10 minutes.");
        Ok(())
    }
}

/// The code stands in the fragment, which a browser sends to no server.
pub async fn link(client: &Client, by: Option<&str>) -> anyhow::Result<String> {
    let answer = client.send(Method::POST, "/admin/sign-in-codes", &json!({"by": by})).await?;
    let Issued { code } = serde_json::from_str(&answer).context("the answer cannot be read")?;
    let base = client.base().context("no proxy is running")?;
    Ok(terminal::one_line(&format!("{base}/#code={code}")))
}
