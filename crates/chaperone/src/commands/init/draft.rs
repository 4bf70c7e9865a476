//! What `init` has found out about an upstream, and the two files that say it.

use reqwest::Url;

use super::guesses::Destination;
use super::quoting::{key, remark, value};
use super::{POLICY, schema_file};
use crate::commands::schema::Format;

const LISTEN: &str = "127.0.0.1:8002";
/// For one action. Past it, the list would bury the fields that matter.
const MAX_ORIGINS: usize = 12;

pub struct Draft {
    pub name: String,
    pub target: Target,
    /// `None` for REST.
    pub protocol: Option<&'static str>,
    pub openapi: Option<String>,
    /// A description that was fetched, and the name to keep it under.
    pub download: Option<(String, Vec<u8>)>,
    pub credential: Option<Credential>,
    pub entries: Vec<Entry>,
    /// What the operator should know that the files do not show.
    pub notes: Vec<String>,
}

pub enum Target {
    Url(Url),
    Command { argv: Vec<String>, env: Vec<String> },
}

pub struct Credential {
    pub header: String,
    pub prefix: String,
    pub variable: String,
}

#[derive(Default)]
pub struct Entry {
    /// Without the upstream's.
    pub name: String,
    pub about: String,
    pub is_granted: bool,
    /// Lines of its own under `operations`.
    pub rules: Vec<String>,
    pub destinations: Vec<(String, Destination)>,
}

/// The first agent.
pub struct Holder<'a> {
    pub agent: &'a str,
    pub owner: Option<&'a str>,
    pub key_hash: String,
    pub shadow: bool,
    pub is_recorded: bool,
}

impl Credential {
    pub fn bearer(variable: &str) -> Self {
        Self { header: "Authorization".into(), prefix: "Bearer ".into(), variable: variable.into() }
    }
}

impl Draft {
    pub fn new(name: String, target: Target) -> Self {
        let (protocol, openapi, download, credential, entries, notes) = Default::default();
        Self { name, target, protocol, openapi, download, credential, entries, notes }
    }

    pub fn operation(&self, entry: &Entry) -> String {
        format!("{}.{}", self.name, entry.name)
    }

    pub fn base_url(&self) -> String {
        let version = if self.protocol == Some("openai") { "/v1" } else { "" };
        format!("http://{LISTEN}/{}{version}", self.name)
    }

    pub fn config(&self, records: bool) -> String {
        let mut lines = vec![
            modeline(Format::Config),
            "version: 1".into(),
            format!("listen: {LISTEN}  # for agents"),
            "admin:".into(),
            "  listen: 127.0.0.1:8080  # for you: `chaperone dashboard` prints a link".into(),
            format!("policies: {POLICY}"),
            format!("recording: {records}  # for `learn` and `replay`; it holds personal data"),
            String::new(),
            "upstreams:".into(),
            format!("  {}:  # agents call {}", key(&self.name), self.base_url()),
        ];
        lines.extend(self.upstream().into_iter().map(|line| format!("    {line}")));
        lines.join("\n") + "\n"
    }

    fn upstream(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.protocol.iter().map(|p| format!("protocol: {p}")).collect();
        match &self.target {
            Target::Url(url) if url.path() == "/" => {
                lines.push(format!("url: {}", value(url.as_str().trim_end_matches('/'))));
            }
            Target::Url(url) => lines.push(format!("url: {}", value(url.as_str()))),
            Target::Command { argv, env } => {
                let argv: Vec<_> = argv.iter().map(|word| value(word)).collect();
                lines.push(format!("command: [{}]  # Chaperone starts it", argv.join(", ")));
                lines.extend(env.first().map(|_| "env:".into()));
                lines.extend(env.iter().map(|name| format!("  {name}: \"${{{name}:-}}\"")));
            }
        }
        lines.extend(self.openapi.iter().map(|path| format!("openapi: {}", value(path))));
        if let Some(Credential { header, prefix, variable }) = &self.credential {
            lines.push("credential:  # the upstream's own key, which the agent never holds".into());
            lines.push(format!("  header: {}", value(header)));
            lines.extend((!prefix.is_empty()).then(|| format!("  prefix: {}", value(prefix))));
            lines.push(format!("  value: \"${{{variable}:-}}\""));
        }
        lines
    }

    pub fn policy(&self, holder: &Holder<'_>) -> String {
        let mut lines = vec![
            modeline(Format::Policy),
            "# Nothing is allowed without a grant. Run `chaperone check` after an edit.".into(),
            "agents:".into(),
            format!("  {}:", key(holder.agent)),
        ];
        lines.extend(self.agent(holder).into_iter().map(|line| format!("    {line}")));
        let operations: Vec<_> = self.entries.iter().flat_map(|entry| self.rules(entry)).collect();
        if !operations.is_empty() {
            lines.push(String::new());
            if self.entries.iter().any(|entry| !entry.destinations.is_empty()) {
                lines.extend(ABOUT_ORIGINS.lines().map(Into::into));
            }
            lines.push("operations:".into());
            lines.extend(operations);
        }
        lines.join("\n") + "\n"
    }

    fn agent(
        &self,
        Holder { owner, key_hash, shadow, is_recorded, .. }: &Holder<'_>,
    ) -> Vec<String> {
        let mut lines = vec![
            match owner {
                Some(owner) => format!("owner: {}  # who answers for it", value(owner)),
                None => "# owner: you@example.com  # who answers for it".into(),
            },
            format!("keys: [\"sha256:{key_hash}\"]"),
            // `learn` keeps a rate that is written, even one that the traffic does not fit.
            match *shadow && *is_recorded {
                true => "# rate: 100/1m  # `chaperone learn` proposes one".into(),
                false => "rate: 100/1m".into(),
            },
        ];
        if self.protocol.is_some_and(|protocol| protocol != "mcp") {
            lines.push("budget: {tokens: 1000000/1d}".into());
            lines.push("redact: [SECRET, CREDIT_CARD]  # in what it sends to the model".into());
        }
        if *shadow {
            lines.push("shadow: true  # records what would be refused, and lets it through".into());
        }
        lines.push("allow:".into());
        let grant = |entry: &Entry| {
            let line = format!("- {}  # {}", value(&self.operation(entry)), remark(&entry.about));
            line.trim_end_matches([' ', '#']).to_owned()
        };
        let (granted, left): (Vec<_>, Vec<_>) = self.entries.iter().partition(|e| e.is_granted);
        lines.extend(granted.into_iter().map(|entry| format!("  {}", grant(entry))));
        lines
            .extend(left.first().map(|_| "  # These may act. Take the # off to grant one.".into()));
        lines.extend(left.into_iter().map(|entry| format!("  # {}", grant(entry))));
        lines
    }

    fn rules(&self, entry: &Entry) -> Vec<String> {
        let mut lines = entry.rules.clone();
        let mut fields: Vec<_> = entry.destinations.iter().collect();
        fields.sort_by_key(|(path, _)| (path.matches('.').count(), path));
        fields.dedup_by_key(|(path, _)| path);
        lines.extend(fields.first().map(|_| "origins:".into()));
        lines.extend(fields.iter().take(MAX_ORIGINS).map(|(path, destination)| {
            format!("  {}: [user, backend]  # looks like {}", key(path), destination.noun())
        }));
        if let Some(more @ 1..) = fields.len().checked_sub(MAX_ORIGINS) {
            lines.push(format!("  # and {more} more such fields"));
        }
        let head = lines.first().map(|_| format!("  {}:", key(&self.operation(entry))));
        head.into_iter().chain(lines.iter().map(|line| format!("    {line}"))).collect()
    }
}

const ABOUT_ORIGINS: &str = "\
# `origins` holds a call for your approval unless the value stands in the user's prompt, or in a
# result's field that a read vouches for with `returns: {trusted: [field]}`.";

fn modeline(format: Format) -> String {
    format!("# yaml-language-server: $schema=./{}", schema_file(format))
}
