//! Makes the story's calls over real sockets, prints what came back, and checks it.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, ensure};
use chaperone_call::Control;
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::backends::Backends;
use super::story::AGENTS;
use crate::client::{self, Client, Needs, escaped};
use crate::terminal::{Style, print, print_styled};

const WIDTH: usize = 84;

pub struct Stage {
    proxy: SocketAddr,
    http: reqwest::Client,
    pub admin: Client,
    backends: Backends,
    keys: BTreeMap<&'static str, String>,
}

/// An agent at work on what its user asked for.
pub struct Session<'a> {
    stage: &'a Stage,
    agent: &'static str,
    id: String,
    prompt: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Allowed,
    Refused(Control),
    Held(Control),
}

pub struct Reply {
    pub request_id: String,
    status: StatusCode,
    body: Value,
}

impl Stage {
    pub async fn set(config: &Path, proxy: SocketAddr, backends: Backends) -> anyhow::Result<Self> {
        let admin = Client::for_config(config, Needs::Outline).await?;
        let mut stage =
            Self { proxy, http: client::http()?, admin, backends, keys: BTreeMap::new() };
        for agent in AGENTS {
            let issued =
                stage.steer(&format!("/admin/agents/{agent}/keys"), json!({"by": "demo"})).await?;
            stage.keys.insert(agent, text_at(&issued, "/key")?.into());
        }
        Ok(stage)
    }

    pub fn key(&self, agent: &str) -> anyhow::Result<&String> {
        self.keys.get(agent).with_context(|| format!("{agent} has no key"))
    }

    pub fn chapter(&self, title: &str) -> io::Result<()> {
        print("")?;
        print_styled(&[(Style::Bold, title)])
    }

    pub fn narrate(&self, text: &str) -> io::Result<()> {
        print_styled(&[(Style::Plain, "  "), (Style::Plain, text)])
    }

    pub fn session<'a>(&'a self, agent: &'static str, prompt: &'a str) -> io::Result<Session<'a>> {
        self.narrate(&format!("A user tells {agent}: \"{prompt}\""))?;
        Ok(self.quiet_session(agent, "demo", prompt))
    }

    pub fn quiet_session<'a>(
        &'a self,
        agent: &'static str,
        topic: &str,
        prompt: &'a str,
    ) -> Session<'a> {
        Session {
            stage: self,
            agent,
            id: format!("{topic}-{}", rand::random_range(100_000..1_000_000)),
            prompt,
        }
    }

    /// As a person would, through the admin API.
    pub async fn decide(&self, held: &Reply, action: &str, reason: &str) -> anyhow::Result<()> {
        let path = format!("/admin/approvals/{}/{action}", held.text("/approval/id")?);
        let approval = self.steer(&path, json!({"by": "demo operator", "reason": reason})).await?;
        let (id, status) = (text_at(&approval, "/id")?, text_at(&approval, "/status")?);
        Ok(self.narrate(&format!("A person has {status} {id}: \"{reason}\""))?)
    }

    async fn steer(&self, path: &str, body: Value) -> anyhow::Result<Value> {
        Ok(serde_json::from_str(&self.admin.send(Method::POST, path, &body).await?)?)
    }
}

impl Session<'_> {
    pub async fn get(&self, path: &str, expected: Ending) -> anyhow::Result<Reply> {
        self.call(Method::GET, path, None, expected).await
    }

    pub async fn post(&self, path: &str, body: &Value, expected: Ending) -> anyhow::Result<Reply> {
        self.call(Method::POST, path, Some(body), expected).await
    }

    async fn call(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
        expected: Ending,
    ) -> anyhow::Result<Reply> {
        let sent = body.map(Value::to_string).unwrap_or_default();
        let call = format!("{method} {path} {sent}");
        print_styled(&[(Style::Faint, "    > "), (Style::Plain, call.trim_end())])?;
        let before = self.stage.backends.calls();
        let reply = self.send(method, path, body).await?;
        let (status, ending) = (reply.status, reply.ending());
        reply.show(status.as_u16())?;
        ensure!(ending == expected, "this call should have ended as {expected:?}");
        let (allowed, reached) = (ending == Ending::Allowed, self.stage.backends.calls() - before);
        ensure!(status.is_success() == allowed, "the status {status} does not fit {ending:?}");
        ensure!(reached == usize::from(allowed), "this call reached a backend {reached} times");
        Ok(reply)
    }

    /// Prints nothing, and takes whatever comes back.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> anyhow::Result<Reply> {
        let Self { stage, agent, id, prompt } = self;
        let mut request = stage
            .http
            .request(method, format!("http://{}{path}", stage.proxy))
            .bearer_auth(stage.key(agent)?)
            .header("x-session-id", id)
            .header("x-user-prompt", escaped(prompt));
        if let Some(body) = body {
            request = request.json(body);
        }
        let response = request.send().await?;
        let status = response.status();
        let request_id = response.headers().get("x-request-id").context("no X-Request-ID")?;
        Ok(Reply { request_id: request_id.to_str()?.into(), status, body: response.json().await? })
    }
}

impl Reply {
    pub fn text(&self, pointer: &str) -> anyhow::Result<&str> {
        text_at(&self.body, pointer)
    }

    pub fn field(&self, name: &str) -> Option<&Value> {
        self.body.get(name)
    }

    fn ending(&self) -> Ending {
        let blocked_by = self.text("/blocked_by").ok();
        match Control::ALL.into_iter().find(|control| Some(control.name()) == blocked_by) {
            None => Ending::Allowed,
            Some(control) if self.text("/approval/id").is_ok() => Ending::Held(control),
            Some(control) => Ending::Refused(control),
        }
    }

    fn show(&self, status: u16) -> anyhow::Result<()> {
        let why = |control: Control| {
            anyhow::Ok(format!("by {}: {}", control.name(), self.text("/reason")?))
        };
        let (style, word, details) = match self.ending() {
            Ending::Allowed => (Style::Green, "allowed", self.body.to_string()),
            Ending::Refused(control) => (Style::Red, "refused", why(control)?),
            Ending::Held(control) => (Style::Yellow, "held", why(control)?),
        };
        let mut label = format!("      {status} {word:8}");
        for line in wrapped(&details) {
            print_styled(&[(style, &label), (Style::Plain, &line)])?;
            label = " ".repeat(label.len());
        }
        Ok(())
    }
}

fn text_at<'a>(body: &'a Value, pointer: &str) -> anyhow::Result<&'a str> {
    let text = body.pointer(pointer).and_then(Value::as_str);
    text.with_context(|| format!("the answer has no {pointer}"))
}

fn wrapped(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            _ => lines.push(word.into()),
        }
    }
    lines
}
