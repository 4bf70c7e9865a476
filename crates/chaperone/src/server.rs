//! A running Chaperone: both listeners, and the tenants that they serve.

mod loaded;
mod reload;
mod signals;
mod tenant;
mod tenants;

use std::sync::Arc;

use anyhow::{Context, bail};
use chaperone_engine::Engine;
use chaperone_proxy::Proxy;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tracing::Span;

use crate::data_dir::Runtime;
pub use loaded::Loaded;
pub use signals::Signals;
use tenant::Tenant;
use tenants::Tenants;

pub struct Server {
    pub runtime: Runtime,
    /// The main config's.
    pub engine: Arc<Engine>,
    main: Tenant,
    tenants: Arc<Tenants>,
    proxy: Proxy,
    admin_listener: JoinHandle<()>,
}

impl Server {
    pub async fn start(mut loaded: Loaded, signals: &Signals) -> anyhow::Result<Self> {
        let (config, listed) = (loaded.config.clone(), std::mem::take(&mut loaded.tenants));
        let settings = &config.settings;
        if let Some(main) = &settings.tenant_of {
            bail!("this is a tenant's file; `chaperone run -c {}` serves it", main.display());
        }
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "the limit on open files cannot be raised");
        }
        let (main, reloader) = Tenant::open(loaded).await?;
        let tenants = Tenants::new(&main, signals.hang_ups());
        for tenant in listed {
            tenants.add(tenant).await?;
        }
        tenants.serve(&config).await;

        let listener = TcpListener::bind(settings.admin.listen).await.with_context(|| {
            format!("cannot listen on {} (admin.listen)", settings.admin.listen)
        })?;
        let proxy = Proxy::start(tenants.calls.clone())?;
        let runtime = Runtime::here(proxy.address(), listener.local_addr()?);
        tenants.announce(runtime).await?;
        main.data.announce(runtime)?;
        tenants.keep_current(reloader, Span::none()).await;
        let admin_listener = tokio::spawn(chaperone_admin::serve(listener, tenants.admin.router()));
        Ok(Self { runtime, engine: main.engine.clone(), main, tenants, proxy, admin_listener })
    }

    /// Serves until a signal says to stop. A second one gives up on the calls in flight.
    pub async fn serve(self, signals: &mut Signals) {
        signals.stop().await;
        tracing::info!("stopping: calls in flight may finish");
        self.stop(signals).await;
        tracing::info!("stopped");
    }

    /// The admin API stays up through the drain, as a call in flight may be waiting for approval.
    pub async fn stop(self, signals: &mut Signals) {
        self.tenants.stop_reloading().await;
        tokio::select! {
            () = self.proxy.drain() => {}
            () = signals.stop() => tracing::warn!("stopping at once, on a second signal"),
        }
        self.admin_listener.abort();
        self.tenants.close().await;
        self.main.close().await;
    }
}
