//! A config, with all that the proxy derives from it. A reload swaps the whole.

use std::collections::HashMap;
use std::sync::Arc;

use chaperone_call::Refusal;
use chaperone_engine::Engine;
use chaperone_policy::{Config, Problems, Target, Upstream};
use tokio_rustls::TlsAcceptor;

use crate::backend::Link;
use crate::tls;

pub struct Wiring {
    pub(crate) config: Arc<Config>,
    pub(crate) tls: Option<TlsAcceptor>,
    links: HashMap<String, Arc<Link>>,
}

impl Wiring {
    /// Fails on a certificate or a key that cannot be used.
    pub fn new(config: Arc<Config>) -> Result<Self, Problems> {
        let tls = config.settings.tls.as_ref().map(tls::acceptor).transpose()?;
        let mut links = HashMap::new();
        for upstream in config.settings.upstreams() {
            if let Target::Urls(urls) = &upstream.target {
                links.insert(
                    upstream.name.clone(),
                    Arc::new(Link::new(upstream, urls, config.settings.limits.response_body)?),
                );
            }
        }
        Ok(Self { config, tls, links })
    }

    /// For a wiring that is about to come into force.
    pub(crate) fn watch_health(&self, engine: &Engine) {
        let links = || self.config.settings.upstreams().filter_map(|upstream| self.link(upstream));
        engine.follow_addresses(links().flat_map(|link| link.health()).collect());
        links().for_each(Link::keep_checking);
    }

    /// `None` for an upstream that is a command.
    pub(crate) fn link(&self, upstream: &Upstream) -> Option<&Arc<Link>> {
        self.links.get(&upstream.name)
    }
}

pub(crate) fn no_upstream() -> Refusal {
    Refusal::undescribed("no operation describes this path: it is under no upstream's prefix")
}
