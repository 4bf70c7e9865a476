//! Which engine a request is for. A path under `/tenants/<name>` is that tenant's, and is served as
//! if the prefix were not there. Every other path is the main config's.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use chaperone_engine::Engine;
use chaperone_policy::split_tenant;
use http::Uri;
use pingora_http::RequestHeader;

use crate::Wiring;
use crate::mcp::Mcp;

/// All that serves the calls of one config. No part of it is shared with another.
pub struct Tenant {
    pub(crate) engine: Arc<Engine>,
    pub(crate) wiring: ArcSwap<Wiring>,
    pub(crate) mcp: Arc<Mcp>,
}

pub struct Tenants {
    pub(crate) main: Arc<Tenant>,
    named: ArcSwap<HashMap<String, Arc<Tenant>>>,
}

impl Tenant {
    pub fn start(engine: Arc<Engine>, wiring: Wiring) -> Arc<Self> {
        wiring.watch_health(&engine);
        let mcp = Arc::<Mcp>::default();
        tokio::spawn(mcp.clone().sweep_for_ever(Arc::downgrade(&engine)));
        Arc::new(Self { engine, wiring: ArcSwap::from_pointee(wiring), mcp })
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    /// The next request on any connection, open or new, is judged by the new config.
    pub fn reload(&self, wiring: Wiring) {
        let config = wiring.config.clone();
        wiring.watch_health(&self.engine);
        self.engine.replace_config(config.clone());
        if self.wiring.swap(Arc::new(wiring)).config.version != config.version {
            self.mcp.end_standing_streams();
        }
        self.mcp.sweep(&config);
    }
}

impl Tenants {
    pub fn new(main: Arc<Tenant>) -> Arc<Self> {
        Arc::new(Self { main, named: ArcSwap::default() })
    }

    /// Those that are left out take no more requests.
    pub fn serve(&self, named: HashMap<String, Arc<Tenant>>) {
        let before = self.named.swap(Arc::new(named));
        let now = self.named.load();
        for (_, gone) in before.iter().filter(|(name, _)| !now.contains_key(*name)) {
            gone.mcp.end_standing_streams();
        }
    }

    /// `None` names the main config.
    pub fn engine(&self, name: Option<&str>) -> Option<Arc<Engine>> {
        match name {
            Some(name) => Some(self.named.load().get(name)?.engine.clone()),
            None => Some(self.main.engine.clone()),
        }
    }

    pub fn all(&self) -> Vec<Arc<Tenant>> {
        [&self.main].into_iter().chain(self.named.load().values()).cloned().collect()
    }

    /// Takes the tenant's prefix off the request's path.
    pub(crate) fn enter(&self, head: &mut RequestHeader) -> Arc<Tenant> {
        let target = head.uri.path_and_query().map_or("", |target| target.as_str());
        let found = split_tenant(target)
            .and_then(|(name, rest)| Some((self.named.load().get(name)?.clone(), rest)));
        let Some((tenant, rest)) = found else { return self.main.clone() };
        // A target that will be refused for its bytes must keep them.
        if head.raw_path_is_utf8()
            && !head.raw_path().contains(&b'#')
            && let Some(uri) = with_target(&head.uri, rest)
        {
            head.set_uri(uri);
        }
        tenant
    }
}

fn with_target(uri: &Uri, target: &str) -> Option<Uri> {
    let mut parts = uri.clone().into_parts();
    let root = if target.starts_with('/') { "" } else { "/" };
    parts.path_and_query = Some(format!("{root}{target}").parse().ok()?);
    Uri::from_parts(parts).ok()
}
