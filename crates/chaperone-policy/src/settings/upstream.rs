//! A backend, and how calls reach it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use chaperone_call::RuleSource;
use rust_decimal::Decimal;
use secrecy::SecretString;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::Url;

use super::addresses::{self, Address, HealthCheck};
use super::credential;
use super::files::{Folder, PemFile};
use crate::openapi::Description;
use crate::{Credential, Located, OneOrMany, Problem, Problems, Span};

/// What the operations of functions that a model proposes start with.
pub(crate) const FUNCTION: &str = "function";
pub(crate) const MODEL_OPERATIONS: [&str; 5] =
    ["chat", "responses", "embeddings", "models", "count_tokens"];

#[derive(Debug)]
pub struct Upstream {
    pub name: String,
    pub source: RuleSource,
    pub target: Target,
    /// Without a trailing slash, so the root is empty.
    pub prefix: String,
    pub host: Option<String>,
    pub protocol: Protocol,
    /// The OpenAPI file that gives it operations.
    pub(crate) description: Option<Description>,
    pub credential: Option<Credential>,
    /// For the answer's head, and again for each part of its body.
    pub timeout: Span,
    pub connect_timeout: Span,
    /// Always set for several addresses.
    pub health: Option<HealthCheck>,
    pub http: HttpVersion,
    pub tls: UpstreamTls,
    pub prices: BTreeMap<String, Price>,
    /// The output limit that is assumed for a model request that sets none.
    pub max_output_tokens: u64,
    pub mcp: McpRules,
}

#[derive(Debug)]
pub enum Target {
    /// One or more, all with the same path.
    Urls(Vec<Url>),
    /// A local MCP server that speaks over its standard input and output.
    Command { argv: Vec<String>, env: BTreeMap<String, SecretString>, folder: PathBuf },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    #[default]
    Rest,
    OpenAi,
    Anthropic,
    Gemini,
    Mcp,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
pub enum HttpVersion {
    /// HTTP/2 where TLS offers it, and otherwise HTTP/1.1.
    #[default]
    #[serde(rename = "auto")]
    Auto,
    #[serde(rename = "1.1")]
    One,
    #[serde(rename = "2")]
    Two,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct UpstreamTls {
    /// Takes the place of the system's roots.
    pub ca_file: Option<PemFile>,
    pub cert: Option<PemFile>,
    pub key: Option<PemFile>,
    pub server_name: Option<String>,
}

/// US dollars for a million tokens.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Price {
    #[serde(deserialize_with = "dollars")]
    pub input: Decimal,
    #[serde(default, deserialize_with = "dollars")]
    pub output: Decimal,
    #[serde(default, deserialize_with = "some_dollars")]
    pub cached_input: Option<Decimal>,
    #[serde(default, deserialize_with = "some_dollars")]
    pub cache_write: Option<Decimal>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct McpRules {
    pub sampling: Permission,
    pub elicitation: Permission,
    /// Whether a client may have the events of a broken stream sent again.
    pub resumption: Permission,
    /// The values of `Origin` that are not foreign.
    pub origins: OneOrMany<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Permission {
    #[default]
    Allow,
    Deny,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Written {
    url: OneOrMany<Address>,
    health: Option<HealthCheck>,
    command: Vec<String>,
    env: BTreeMap<String, SecretString>,
    prefix: Option<String>,
    host: Option<String>,
    protocol: Protocol,
    openapi: Option<Located<PathBuf>>,
    credential: Option<Located<credential::Written>>,
    timeout: Option<Span>,
    connect_timeout: Option<Span>,
    http: HttpVersion,
    tls: UpstreamTls,
    prices: BTreeMap<String, Price>,
    max_output_tokens: Option<u64>,
    mcp: McpRules,
}

impl Protocol {
    pub fn is_model(self) -> bool {
        matches!(self, Self::OpenAi | Self::Anthropic | Self::Gemini)
    }
}

impl Upstream {
    pub(super) fn compile(
        name: String,
        written: Located<Written>,
        folder: &mut Folder,
    ) -> Result<Self, Problems> {
        let openapi = written.openapi.clone();
        let mut upstream = Self::without_description(name, written, folder)?;
        let header = upstream.credential.as_ref().map(|credential| credential.header.as_str());
        upstream.description =
            openapi.map(|path| folder.read_description(&path, header)).transpose()?;
        Ok(upstream)
    }

    fn without_description(
        name: String,
        written: Located<Written>,
        folder: &mut Folder,
    ) -> Result<Self, Problem> {
        let Located { source, value: mut written, .. } = written;
        let wrong = |cause: &str| Problem::new(&source, format!("{name}: {cause}"));
        if !chaperone_call::is_plain_id(&name) || name.contains(['.', ':']) || name == FUNCTION {
            return Err(wrong(
                "name an upstream with letters, digits, `-` and `_`, but not `function`",
            ));
        }
        if written.openapi.is_some() && written.protocol != Protocol::Rest {
            return Err(wrong(
                "`openapi` needs protocol: rest, as any other has its own operations",
            ));
        }
        let prefix = written.prefix(&name).map_err(wrong)?;
        let is_checked = written.url.len() > 1;
        let health = written.health.take().or_else(|| is_checked.then(HealthCheck::default));
        health.iter().try_for_each(HealthCheck::check).map_err(wrong)?;
        let target = written.take_target(folder).map_err(wrong)?;
        if health.is_some() && !matches!(target, Target::Urls(_)) {
            return Err(wrong("`health` needs a `url`"));
        }
        let UpstreamTls { ca_file, cert, key, .. } = &mut written.tls;
        if cert.is_some() != key.is_some() {
            return Err(wrong("under `tls`, give both `cert` and `key`"));
        }
        [ca_file, cert, key].into_iter().flatten().try_for_each(|file| folder.read_pem(file))?;
        // A model may think for minutes before it answers, and a tool may work as long.
        let patience = if written.protocol == Protocol::Rest { 30 } else { 600 };
        Ok(Self {
            credential: written.credential.map(|c| Credential::compile(c, folder)).transpose()?,
            timeout: written.timeout.unwrap_or(Span::seconds(patience)),
            connect_timeout: written.connect_timeout.unwrap_or(Span::seconds(5)),
            max_output_tokens: written.max_output_tokens.unwrap_or(4096),
            description: None,
            host: written.host,
            protocol: written.protocol,
            http: written.http,
            tls: written.tls,
            prices: written.prices,
            mcp: written.mcp,
            name,
            source,
            target,
            health,
            prefix,
        })
    }
}

impl Written {
    fn prefix(&self, name: &str) -> Result<String, &'static str> {
        let prefix = match (&self.prefix, &self.host) {
            (_, Some(host)) if host.is_empty() || host.contains(['/', ':', '*', ' ']) => {
                return Err("`host` is a bare name, as in api.example.com");
            }
            (Some(prefix), _) => prefix.clone(),
            (None, Some(_)) => "/".into(),
            (None, None) => format!("/{name}"),
        };
        let plain = |b: u8| b.is_ascii_alphanumeric() || b"/-_.~".contains(&b);
        if !prefix.starts_with('/') || !prefix.bytes().all(plain) || prefix.contains("//") {
            return Err("`prefix` is a plain path that starts with a slash, as in /crm");
        }
        if format!("{prefix}/").starts_with("/gateway/") {
            return Err("/gateway/ is reserved; choose another `prefix`");
        }
        Ok(prefix.trim_end_matches('/').into())
    }

    fn take_target(&mut self, folder: &Folder) -> Result<Target, &'static str> {
        let urls = addresses::urls(std::mem::take(&mut self.url).0)?;
        match (Some(urls).filter(|urls| !urls.is_empty()), std::mem::take(&mut self.command)) {
            (Some(urls), argv) if argv.is_empty() && self.env.is_empty() => Ok(Target::Urls(urls)),
            (Some(_), _) => Err("give either `url`, or `command` and `env`"),
            (None, argv) if argv.is_empty() => Err("add the missing key `url`"),
            (None, _) if self.protocol != Protocol::Mcp => Err("`command` needs protocol: mcp"),
            (None, argv) => {
                let env = std::mem::take(&mut self.env);
                Ok(Target::Command { argv, env, folder: folder.join(".".as_ref()) })
            }
        }
    }
}

fn dollars<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Decimal, D::Error> {
    Decimal::from_str_exact(String::deserialize(deserializer)?.trim())
        .ok()
        .filter(|price| (Decimal::ZERO..=1_000_000.into()).contains(price))
        .ok_or_else(|| D::Error::custom("expected US dollars for a million tokens, as in 0.15"))
}

fn some_dollars<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Decimal>, D::Error> {
    dollars(deserializer).map(Some)
}
