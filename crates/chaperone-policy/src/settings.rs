//! `proxy.yaml`.

mod addresses;
pub(crate) mod admin;
pub(crate) mod alerts;
mod audit;
pub(crate) mod credential;
mod files;
pub(crate) mod inspection;
mod local_models;
pub(crate) mod provider;
pub(crate) mod recording;
pub(crate) mod redis;
pub(crate) mod sinks;
pub(crate) mod tenants;
pub(crate) mod tracing;
pub(crate) mod upstream;
mod values;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use secrecy::SecretString;
use serde::Deserialize;

use crate::yaml::Node;
use crate::{Entries, IdentityProvider, Located, OneOrMany, Problems, Size, Span, Upstream};
pub use addresses::HealthCheck;
use admin::Admin;
use audit::Audit;
use files::Folder;
pub use files::PemFile;
pub use local_models::LocalModels;
pub use values::Network;
pub(crate) use values::{Version, Versioned};
use values::{listen_address, web_url};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    #[serde(default, rename = "version")]
    _version: Version,
    #[serde(default = "agents_address", deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    pub tls: Option<Located<ListenerTls>>,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default = "data_dir")]
    pub data_dir: PathBuf,
    #[serde(default = "policies")]
    pub policies: Located<PathBuf>,
    /// A policy that is judged beside the one in force, and decides nothing.
    pub candidate: Option<PathBuf>,
    #[serde(default, deserialize_with = "recording::read")]
    pub recording: Option<recording::RecordingRules>,
    #[serde(default, deserialize_with = "redis::read")]
    pub redis: Option<redis::Redis>,
    pub threads: Option<Located<usize>>,
    #[serde(default)]
    pub limits: Limits,
    /// Only these may say, in `X-Forwarded-For`, where a call came from.
    #[serde(default)]
    pub trusted_proxies: OneOrMany<Network>,
    #[serde(default)]
    pub log: Log,
    #[serde(default)]
    pub audit: Audit,
    #[serde(default)]
    pub sinks: sinks::SinkSettings,
    #[serde(default)]
    pub alerts: alerts::AlertSettings,
    #[serde(default, deserialize_with = "tracing::read")]
    pub tracing: Option<Arc<tracing::Tracing>>,
    #[serde(default)]
    pub sessions: Sessions,
    #[serde(default)]
    pub approvals: Approvals,
    #[serde(default)]
    pub vault: Vault,
    #[serde(default)]
    pub inspection: inspection::Inspection,
    #[serde(default)]
    pub identity_providers: Entries<String, Located<IdentityProvider>>,
    /// Further config files that this process serves, each under its name.
    #[serde(default)]
    pub tenants: Entries<String, Located<PathBuf>>,
    /// In a tenant's file, the main config that lists it.
    pub tenant_of: Option<Located<PathBuf>>,
    /// The name under which the main config lists this one.
    #[serde(skip)]
    pub tenant: Option<String>,
    #[serde(default, rename = "local_models")]
    written_models: local_models::Written,
    #[serde(skip)]
    pub local_models: LocalModels,
    #[serde(default, rename = "upstreams")]
    written_upstreams: Entries<String, Located<upstream::Written>>,
    #[serde(skip)]
    upstreams: BTreeMap<String, Arc<Upstream>>,
    /// In the order in which they are tried.
    #[serde(skip)]
    routing: Vec<Arc<Upstream>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListenerTls {
    pub cert: PemFile,
    pub key: PemFile,
    /// Verifies the certificates of the clients that show one.
    pub client_ca: Option<PemFile>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub request_body: Size,
    /// For an answer that a rule must read. Any other streams through at any size.
    pub response_body: Size,
    /// For a request's head, and again for its body.
    pub request_timeout: Span,
    pub idle_timeout: Span,
    /// How long calls in flight get to finish after SIGTERM.
    pub drain_timeout: Span,
    /// How long after SIGTERM connections are still taken, for a load balancer to notice.
    pub drain_delay: Option<Span>,
    /// How long calls in flight get to finish in the old process, after an upgrade.
    pub upgrade_timeout: Span,
    pub connections: usize,
    /// In flight at once.
    pub calls: usize,
    /// For all the bodies that calls in flight hold.
    pub bodies: Size,
    /// Only for the metrics and the alert on memory: nothing enforces it.
    pub memory: Option<Size>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    /// Text on a terminal, and JSON anywhere else.
    #[default]
    Auto,
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sessions {
    pub memory: Size,
    pub idle: Span,
    pub cache: Size,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Approvals {
    pub expires: Span,
    /// For each agent.
    pub max_pending: u64,
    pub webhook: Option<Webhook>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    #[serde(deserialize_with = "web_url")]
    pub url: url::Url,
    pub secret: SecretString,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Vault {
    #[serde(deserialize_with = "values::long_key")]
    pub key: Option<SecretString>,
}

impl Settings {
    pub(crate) fn compile(
        root: &Node,
        folder: &Path,
        sources: &mut crate::Sources,
    ) -> Result<Self, Problems> {
        // First, so that a newer file is not blamed for keys that this build does not know.
        root.read::<Versioned>()?;
        let mut settings: Self = root.read()?;
        let mut problems = Problems::default();
        settings.check_tenants(root, folder, &mut problems);
        let mut folder = Folder::new(folder, sources);
        settings.data_dir = folder.join(&settings.data_dir);
        settings.audit.key_file = settings.audit.key_file.take().map(|path| folder.join(&path));
        settings.candidate = settings.candidate.take().map(|path| folder.join(&path));
        settings.policies.value = folder.join(&settings.policies);
        if settings.policies.source.line == 0 {
            settings.policies.source = root.source.clone();
        }
        if let Some(threads) = settings.threads.as_ref().filter(|n| !(1..=1024).contains(&n.value))
        {
            problems.add(&threads.source, "threads: expected a number from 1 to 1024");
        }
        settings.admin.check(&mut problems);
        if let Some(Located { value: tls, .. }) = &mut settings.tls {
            for file in [&mut tls.cert, &mut tls.key].into_iter().chain(&mut tls.client_ca) {
                problems.keep(folder.read_pem(file));
            }
        }
        for file in settings.redis.iter_mut().flat_map(|redis| redis.tls.files()) {
            problems.keep(folder.read_pem(file));
        }
        settings.sinks.compile(&mut folder, &mut problems);
        problems.keep(settings.inspection.compile(&mut folder));
        for (_, provider) in settings.identity_providers.iter() {
            problems.keep(
                provider.check().map_err(|cause| crate::Problem::new(&provider.source, cause)),
            );
        }
        for (name, written) in std::mem::take(&mut settings.written_upstreams).0 {
            match Upstream::compile(name, written, &mut folder) {
                Ok(upstream) => settings.add_upstream(Arc::new(upstream), &mut problems),
                Err(own) => problems.0.extend(own.0),
            }
        }
        settings.local_models = settings.written_models.load(&folder, &mut problems);
        settings.routing.sort_by_key(|u| (u.host.is_none(), std::cmp::Reverse(u.prefix.len())));
        if problems.0.is_empty() { Ok(settings) } else { Err(problems) }
    }

    fn add_upstream(&mut self, upstream: Arc<Upstream>, problems: &mut Problems) {
        let same = |other: &&Arc<Upstream>| {
            (&other.host, &other.prefix) == (&upstream.host, &upstream.prefix)
        };
        if let Some(other) = self.routing.iter().find(same) {
            let cause =
                format!("{} has the same prefix as {}; change one", upstream.name, other.name);
            problems.add(&upstream.source, cause);
        }
        self.routing.push(upstream.clone());
        self.upstreams.insert(upstream.name.clone(), upstream);
    }

    pub fn upstream(&self, name: &str) -> Option<&Arc<Upstream>> {
        self.upstreams.get(name)
    }

    pub fn upstreams(&self) -> impl ExactSizeIterator<Item = &Arc<Upstream>> {
        self.upstreams.values()
    }

    /// The upstream for a request, and what follows its prefix in `path`.
    pub fn route<'p>(&self, host: &str, path: &'p str) -> Option<(&Arc<Upstream>, &'p str)> {
        let name = host.rsplit_once(':').filter(|_| !host.ends_with(']')).map_or(host, |(n, _)| n);
        self.routing.iter().find_map(|upstream| {
            let rest = path.strip_prefix(&upstream.prefix)?;
            let on_host = upstream.host.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(name));
            (on_host && (rest.is_empty() || rest.starts_with('/'))).then_some((upstream, rest))
        })
    }
}

fn agents_address() -> SocketAddr {
    ([127, 0, 0, 1], 8002).into()
}

fn data_dir() -> PathBuf {
    "data".into()
}

fn policies() -> Located<PathBuf> {
    Located { value: "policies".into(), ..Located::default() }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            request_body: Size(10 << 20),
            response_body: Size(32 << 20),
            request_timeout: Span::seconds(10),
            idle_timeout: Span::seconds(75),
            drain_timeout: Span::seconds(30),
            drain_delay: None,
            upgrade_timeout: Span::seconds(3600),
            connections: 10_000,
            calls: 8_000,
            bodies: Size(256 << 20),
            memory: None,
        }
    }
}

impl Default for Sessions {
    fn default() -> Self {
        let chaperone_call::SessionLimits { memory, idle, cache } = Default::default();
        Self { memory: Size(memory), idle: Span(idle), cache: Size(cache) }
    }
}

impl Default for Approvals {
    fn default() -> Self {
        Self { expires: Span::seconds(3600), max_pending: 10_000, webhook: None }
    }
}
