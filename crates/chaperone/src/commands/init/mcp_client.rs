//! Just enough of an MCP client to list a server's tools, over HTTP or stdio, in any revision.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use chaperone_protocol::mcp::{HANDSHAKE_REVISION, STATELESS_REVISION, VERSION_META};
use chaperone_protocol::sse;
use chaperone_telemetry::outbound;
use reqwest::header::{self, HeaderMap, HeaderValue};
use reqwest::{RequestBuilder, Response, Url};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::Args;
use crate::terminal::{self, one_line};

/// A package runner may have to fetch the server first.
const PATIENCE: Duration = Duration::from_secs(60);
const MAX_MESSAGE_BYTES: usize = 8 << 20;
const MAX_PAGES: usize = 100;
const MAX_TOOLS: usize = 5_000;

pub enum Server {
    /// `headers` name the session and the revision, once they are known.
    Remote {
        http: reqwest::Client,
        url: Url,
        headers: HeaderMap,
    },
    Local {
        input: ChildStdin,
        output: BufReader<ChildStdout>,
        _process: Process,
    },
}

/// Dropping it ends the server, with whatever that has started.
pub struct Process(Child);

/// A client that shows the upstream's key, if one was named, and follows no redirect with it.
pub fn http(args: &Args) -> anyhow::Result<reqwest::Client> {
    let mut headers = HeaderMap::new();
    if let Some(secret) = args.credential.as_ref().and_then(|name| std::env::var(name).ok()) {
        let value = HeaderValue::try_from(format!("Bearer {}", secret.trim()));
        headers.insert(header::AUTHORIZATION, value.context("--credential holds no usable key")?);
    }
    Ok(outbound::client().default_headers(headers).build()?)
}

impl Server {
    pub fn at(http: reqwest::Client, url: Url) -> Self {
        Self::Remote { http, url, headers: HeaderMap::new() }
    }

    /// The server gets the variables that the proxy would give it, so what works here works there.
    pub fn start(argv: &[String], variables: &[String]) -> anyhow::Result<Self> {
        let (program, arguments) = argv.split_first().context("the command is empty")?;
        let names = chaperone_proxy::INHERITED.into_iter().chain(variables.iter().map(|v| &**v));
        let mut child = Command::new(program)
            .args(arguments)
            .env_clear()
            .envs(names.filter_map(|name| Some((name, std::env::var_os(name)?))))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot start {program}"))?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).context("no pipes")?;
        Ok(Self::Local { input, output: BufReader::new(output), _process: Process(child) })
    }

    pub async fn tools(mut self) -> anyhow::Result<Vec<Value>> {
        let _waiting = terminal::progress("Asking the MCP server for its tools");
        let tools = tokio::select! {
            tools = self.list() => tools,
            () = tokio::time::sleep(PATIENCE) => Err(anyhow!("no answer within {PATIENCE:?}")),
            _ = tokio::signal::ctrl_c() => Err(anyhow!("interrupted")),
        };
        if let Self::Remote { http, url, headers } = &self
            && headers.contains_key("mcp-session-id")
        {
            let end = http.delete(url.clone()).headers(headers.clone());
            _ = end.timeout(Duration::from_secs(2)).send().await;
        }
        tools.context("cannot list the MCP server's tools")
    }

    async fn list(&mut self) -> anyhow::Result<Vec<Value>> {
        let (mut params, mut tools) = (self.open().await?, Vec::new());
        for page in 1..=MAX_PAGES {
            let request = json!({"id": page, "method": "tools/list", "params": params});
            let result = self.ask(request).await??;
            tools.extend(result.get("tools").and_then(Value::as_array).context("no list")?.clone());
            ensure!(tools.len() <= MAX_TOOLS, "it has more than {MAX_TOOLS}");
            match result.get("nextCursor").filter(|cursor| cursor.is_string()) {
                Some(cursor) => params.insert("cursor".into(), cursor.clone()),
                None => return Ok(tools),
            };
        }
        bail!("its list has more than {MAX_PAGES} pages")
    }

    /// Shakes hands, unless the server refuses to. Gives the params that each request must have.
    async fn open(&mut self) -> anyhow::Result<serde_json::Map<String, Value>> {
        let client = json!({"name": "chaperone", "version": env!("CARGO_PKG_VERSION")});
        let offer = json!({"protocolVersion": HANDSHAKE_REVISION, "capabilities": {}, "clientInfo": client});
        let Ok(result) =
            self.ask(json!({"id": 0, "method": "initialize", "params": offer})).await?
        else {
            self.send_from_now_on("mcp-protocol-version", STATELESS_REVISION)?;
            self.send_from_now_on("mcp-method", "tools/list")?;
            let meta = json!({
                VERSION_META: STATELESS_REVISION,
                "io.modelcontextprotocol/clientInfo": client,
                "io.modelcontextprotocol/clientCapabilities": {},
            });
            return Ok([("_meta".into(), meta)].into_iter().collect());
        };
        let revision = result.get("protocolVersion").and_then(Value::as_str);
        self.send_from_now_on("mcp-protocol-version", revision.unwrap_or(HANDSHAKE_REVISION))?;
        self.ask(json!({"method": "notifications/initialized"})).await??;
        Ok(serde_json::Map::new())
    }

    fn send_from_now_on(&mut self, name: &'static str, value: &str) -> anyhow::Result<()> {
        if let Self::Remote { headers, .. } = self {
            headers.insert(name, value.try_into()?);
        }
        Ok(())
    }

    /// The inner error is the server's own refusal. A notification gives `null`.
    async fn ask(&mut self, mut message: Value) -> anyhow::Result<anyhow::Result<Value>> {
        if let Some(fields) = message.as_object_mut() {
            fields.insert("jsonrpc".into(), "2.0".into());
        }
        let id = message.get("id");
        let response = match self {
            Self::Remote { http, url, headers } => {
                let request = http.post(url.clone()).headers(headers.clone()).json(&message);
                post(request, id, headers).await?
            }
            Self::Local { input, output, .. } => {
                input.write_all(format!("{message}\n").as_bytes()).await.ok().context(ENDED)?;
                let Some(id) = id else { return Ok(Ok(Value::Null)) };
                read_response(output, id).await?
            }
        };
        Ok(match response.get("error") {
            Some(error) => {
                let said = error.get("message").and_then(Value::as_str).unwrap_or_default();
                Err(anyhow!("it said: {:.200}", one_line(said)))
            }
            None => Ok(response.get("result").cloned().unwrap_or_default()),
        })
    }
}

const ENDED: &str = "it ended without an answer; run the command alone to see why, and hand it \
                     the variables that it needs with --env";

async fn read_response(output: &mut BufReader<ChildStdout>, id: &Value) -> anyhow::Result<Value> {
    loop {
        let mut line = Vec::new();
        let mut bounded = output.take(MAX_MESSAGE_BYTES as u64);
        ensure!(bounded.read_until(b'\n', &mut line).await? > 0, ENDED);
        ensure!(line.len() < MAX_MESSAGE_BYTES, "its answer is too large");
        if let Some(response) = response_to(id, &line) {
            return Ok(response);
        }
    }
}

async fn post(
    request: RequestBuilder,
    id: Option<&Value>,
    headers: &mut HeaderMap,
) -> anyhow::Result<Value> {
    let request = request.header(header::ACCEPT, "application/json, text/event-stream");
    let response = request.send().await?;
    let status = response.status();
    if matches!(status.as_u16(), 401 | 403) {
        bail!("it answered {status}; name the variable that holds its key with --credential");
    }
    if let Some(session) = response.headers().get("mcp-session-id") {
        headers.insert("mcp-session-id", session.clone());
    }
    let Some(id) = id else { return Ok(Value::Null) };
    let not_mcp = || json!({"error": {"message": format!("{status}, and no MCP response")}});
    Ok(read_body(response, id).await?.unwrap_or_else(not_mcp))
}

async fn read_body(mut response: Response, id: &Value) -> anyhow::Result<Option<Value>> {
    let media = response.headers().get(header::CONTENT_TYPE).map(HeaderValue::as_bytes);
    let is_stream = media.is_some_and(|media| media.starts_with(b"text/event-stream"));
    let (mut events, mut body) = (sse::Reader::new(MAX_MESSAGE_BYTES), Vec::new());
    while let Some(piece) = response.chunk().await? {
        match is_stream {
            true => events.push(&piece),
            false => body.extend(piece),
        }
        ensure!(body.len() <= MAX_MESSAGE_BYTES, "its answer is too large");
        while let Some(event) = events.next_event()? {
            if let Some(response) = response_to(id, event.data().as_bytes()) {
                return Ok(Some(response));
            }
        }
    }
    Ok(response_to(id, &body))
}

/// `None` for a banner, a notification or a request of the server's own.
fn response_to(id: &Value, text: &[u8]) -> Option<Value> {
    let message: Value = serde_json::from_slice(text).ok()?;
    let is_ours = message.get("id") == Some(id) && message.get("result").is_some();
    (is_ours || message.get("error").is_some_and(Value::is_object)).then_some(message)
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(group) = self.0.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            _ = kill_process_group(group, Signal::KILL);
        }
    }
}
