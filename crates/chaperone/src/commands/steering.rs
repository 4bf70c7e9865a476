//! The options of every command that uses the admin API, and its one request.

use std::path::Path;

use anyhow::Context;
use axum::http::Method;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::client::{Client, Needs};
use crate::terminal;

#[derive(clap::Args)]
pub struct Steering {
    /// Print the admin API's answer as JSON
    #[arg(long, global = true, display_order = 90)]
    json: bool,
    /// Your name, for the audit log [default: $USER]
    #[arg(long, global = true, value_name = "NAME", display_order = 91)]
    by: Option<String>,
    /// Use the proxy whose admin API is here, with the token in CHAPERONE_ADMIN_TOKEN
    #[arg(long, global = true, value_name = "URL", display_order = 92)]
    admin: Option<String>,
}

pub struct Request {
    method: Method,
    path: String,
    body: Value,
    needs: Needs,
}

impl Request {
    pub fn get(path: impl Into<String>) -> Self {
        Self { method: Method::GET, ..Self::post(path, Value::Null) }
    }

    pub fn post(path: impl Into<String>, body: Value) -> Self {
        Self { method: Method::POST, path: path.into(), body, needs: Needs::Outline }
    }

    pub fn put(path: impl Into<String>, body: Value) -> Self {
        Self { method: Method::PUT, ..Self::post(path, body) }
    }

    pub fn delete(path: impl Into<String>) -> Self {
        Self { method: Method::DELETE, ..Self::post(path, serde_json::json!({})) }
    }

    pub fn with_vault_key(self) -> Self {
        Self { needs: Needs::VaultKey, ..self }
    }

    pub fn with_whole_config(self) -> Self {
        Self { needs: Needs::Everything, ..self }
    }
}

impl Steering {
    pub fn is_remote(&self) -> bool {
        self.admin.is_some()
    }

    pub fn wants_json(&self) -> bool {
        self.json
    }

    /// Sends the request, and prints its answer: with `--json` as it is, or else through `show`.
    pub async fn ask<T: DeserializeOwned>(
        &self,
        config: &Path,
        mut request: Request,
        show: impl FnOnce(T) -> String,
    ) -> anyhow::Result<()> {
        if let Some(fields) = request.body.as_object_mut() {
            let by = self.by.clone().or_else(|| std::env::var("USER").ok());
            fields.insert("by".into(), by.filter(|name| !name.is_empty()).into());
        }
        let client = match &self.admin {
            Some(url) => Client::at(url)?,
            None => Client::for_config(super::existing(config)?, request.needs).await?,
        };
        let answer = client.send(request.method, &request.path, &request.body).await;
        client.close().await;
        let answer = answer?;
        let text = match self.json {
            true => answer,
            false => show(serde_json::from_str(&answer).context("the answer cannot be read")?),
        };
        Ok(terminal::print(&text)?)
    }
}
