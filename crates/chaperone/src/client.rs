//! The admin API as a command reaches it: over HTTP if a proxy is running, and otherwise by
//! opening the store and calling the same routes in this process.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{Method, Request, StatusCode, header};
use chaperone_admin::Admin;
use chaperone_engine::Engine;
use chaperone_policy::{Config, Problems, Settings};
use chaperone_telemetry::outbound;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Url;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use tower::ServiceExt;

use crate::data_dir::{self, DataDir, Holder};
use crate::terminal;

const TOKEN_VARIABLE: &str = "CHAPERONE_ADMIN_TOKEN";
const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Client {
    token: SecretString,
    way: Way,
}

/// How much of the config a request needs when no proxy is running. The less it is, the fewer
/// variables the shell must have.
#[derive(Clone, Copy)]
pub enum Needs {
    Outline,
    VaultKey,
    Everything,
}

enum Way {
    Http { http: reqwest::Client, base: String },
    InProcess { router: Router, engine: Arc<Engine>, _held: DataDir },
}

impl Client {
    pub fn at(url: &str) -> anyhow::Result<Self> {
        let url = if url.contains("://") { url.into() } else { format!("http://{url}") };
        let url = Url::parse(&url).context("--admin takes a URL such as http://127.0.0.1:8080")?;
        ensure!(url.password().is_none(), "--admin takes no password; set {TOKEN_VARIABLE}");
        let token = secret_in(TOKEN_VARIABLE);
        Self::over_http(url.as_str(), token.context(format!("--admin needs {TOKEN_VARIABLE}"))?)
    }

    /// For whatever holds the data folder that `config` names.
    pub async fn for_config(config: &Path, needs: Needs) -> anyhow::Result<Self> {
        match Self::reach(config).await? {
            Ok(client) => Ok(client),
            Err(held) => Self::in_process(config, needs, held).await,
        }
    }

    pub async fn for_running_proxy(config: &Path) -> anyhow::Result<Self> {
        let reached = Self::reach(config).await?.ok();
        reached.context("no proxy is running on this config; start one with `chaperone run`")
    }

    pub async fn is_served(config: &Path) -> anyhow::Result<bool> {
        Ok(Self::reach(config).await?.is_ok())
    }

    /// Where the running proxy is.
    pub fn base(&self) -> Option<&str> {
        match &self.way {
            Way::Http { base, .. } => Some(base),
            Way::InProcess { .. } => None,
        }
    }

    /// A client of the running proxy, or else the data folder that none holds.
    async fn reach(config: &Path) -> anyhow::Result<Result<Self, DataDir>> {
        let settings = Settings::load_only(config, &["data_dir"]).map_err(|problems| {
            anyhow!("{problems}\n--admin URL reaches a proxy without this file.")
        });
        let settings = settings?;
        match DataDir::take(&settings.data_dir).await? {
            Holder::This(held) => Ok(Err(held)),
            Holder::Proxy(runtime) => {
                let base = format!("http://{}{}", reachable(runtime.admin), settings.base_path());
                Self::over_http(&base, find_token(config, &settings.data_dir)?).map(Ok)
            }
        }
    }

    fn over_http(base: &str, token: SecretString) -> anyhow::Result<Self> {
        Ok(Self {
            token,
            way: Way::Http { http: http()?, base: base.trim_end_matches('/').into() },
        })
    }

    async fn in_process(config: &Path, needs: Needs, held: DataDir) -> anyhow::Result<Self> {
        let (outline, problems) = match needs {
            Needs::Outline => Config::outline(config, &[])?,
            Needs::VaultKey => Config::outline(config, &["vault"])?,
            Needs::Everything => (Config::load(config)?, Problems::default()),
        };
        for problem in problems.0 {
            terminal::note(&format!("warning: {problem}; the agents in this file are left out"));
        }
        // An operator in the wrong folder must not believe that a running proxy has been told.
        let store = if outline.settings.redis.is_some() { "Redis" } else { "its embedded store" };
        let folder = outline.settings.data_dir.display();
        terminal::note(&format!("No proxy is running on `{folder}`, so this goes to {store}."));
        let engine = held.open_engine(Arc::new(outline)).await?;
        let token = data_dir::new_token();
        let (admin, _no_reloads) = Admin::new(engine.clone(), token.expose_secret());
        let router = chaperone_admin::router(admin);
        Ok(Self { token, way: Way::InProcess { router, engine, _held: held } })
    }

    /// The JSON of a successful answer, as text, so that no number in it is rounded.
    pub async fn send(&self, method: Method, path: &str, body: &Value) -> anyhow::Result<String> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let bearer = format!("Bearer {}", self.token.expose_secret());
        let (status, answer) = match &self.way {
            Way::Http { http, base } => {
                let request = http.request(method, format!("{base}{path}")).body(body);
                let sent = request.header(header::AUTHORIZATION, bearer).send().await;
                let response = sent.map_err(|error| {
                    anyhow!("cannot reach the admin API at {base}: {}", anyhow!(error).root_cause())
                })?;
                (response.status(), response.bytes().await?)
            }
            Way::InProcess { router, .. } => {
                let request = Request::builder().method(method).uri(path);
                let request =
                    request.header(header::AUTHORIZATION, bearer).body(Body::from(body))?;
                let response = router.clone().oneshot(request).await?;
                (response.status(), to_bytes(response.into_body(), usize::MAX).await?)
            }
        };
        match status {
            StatusCode::OK => Ok(String::from_utf8(answer.into())?),
            StatusCode::UNAUTHORIZED => {
                bail!("the admin token was refused; set {TOKEN_VARIABLE} to the one in force")
            }
            _ => {
                let answer: Value = serde_json::from_slice(&answer).unwrap_or_default();
                match answer.get("error").and_then(Value::as_str) {
                    Some(cause) => bail!(terminal::one_line(cause)),
                    None => bail!("the answer was {status}; is this Chaperone's admin listener?"),
                }
            }
        }
    }

    pub async fn close(self) {
        if let Way::InProcess { engine, .. } = &self.way {
            engine.close().await;
        }
    }
}

pub fn http() -> reqwest::Result<reqwest::Client> {
    outbound::client().timeout(TIMEOUT).build()
}

/// `text` as one segment of a path, or one value of a query or a header.
pub fn escaped(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// The config comes first, unless this shell lacks the variable that it names.
fn find_token(config: &Path, folder: &Path) -> anyhow::Result<SecretString> {
    let configured = Settings::load_only(config, &["admin"]).ok().and_then(|s| s.admin.token);
    match configured.or_else(|| secret_in(TOKEN_VARIABLE)) {
        Some(token) => Ok(token.expose_secret().trim().into()),
        None => data_dir::kept_token(folder)?
            .context(format!("the proxy's admin token is not known here; set {TOKEN_VARIABLE}")),
    }
}

/// A variable that is blank counts as unset.
pub fn secret_in(variable: &str) -> Option<SecretString> {
    let value = std::env::var(variable).ok()?;
    Some(value.trim()).filter(|value| !value.is_empty()).map(Into::into)
}

pub fn reachable(mut listening: SocketAddr) -> SocketAddr {
    match listening {
        _ if !listening.ip().is_unspecified() => {}
        SocketAddr::V4(_) => listening.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => listening.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    listening
}
