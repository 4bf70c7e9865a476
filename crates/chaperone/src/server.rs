//! A running Chaperone: both listeners, and the tenants that they serve.

mod listeners;
mod loaded;
mod reload;
mod signals;
mod systemd;
mod tenant;
mod tenants;
mod upgrade;

use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use chaperone_engine::Engine;
use chaperone_proxy::Proxy;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tracing::Span;

use crate::data_dir::Runtime;
use listeners::Listeners;
pub use loaded::Loaded;
pub use signals::Signals;
use tenant::Tenant;
use tenants::Tenants;
use upgrade::{Door, Heir, Succession};

/// For an open connection to bring one more request, whose answer then closes it.
const IDLE_GRACE: Duration = Duration::from_millis(500);

pub struct Server {
    pub runtime: Runtime,
    /// The main config's.
    pub engine: Arc<Engine>,
    main: Tenant,
    tenants: Arc<Tenants>,
    proxy: Proxy,
    admin: chaperone_admin::Listener,
    listeners: Listeners,
    door: Door,
    /// Answers the process that this one took over from, for as long as that has calls in flight.
    predecessor: Option<JoinHandle<()>>,
}

impl Server {
    pub async fn start(loaded: Loaded, signals: &Signals) -> anyhow::Result<Self> {
        Self::start_on(loaded, signals, None).await
    }

    async fn start_on(
        mut loaded: Loaded,
        signals: &Signals,
        inherited: Option<Listeners>,
    ) -> anyhow::Result<Self> {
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

        let listeners = Listeners::open(settings, inherited).await?;
        let Listeners { agents, admin } = listeners.try_clone()?;
        let door = Door::open(&settings.data_dir);
        let runtime =
            Runtime::here(agents.local_addr()?, admin.local_addr()?, settings.tls.is_some());
        let admin = TcpListener::from_std(admin)?;
        tenants.announce(runtime).await?;
        main.data.announce(runtime)?;
        // Last of all that can fail, so that an upgrade which fails has taken no connection.
        let proxy = Proxy::start(tenants.calls.clone(), agents)?;
        tenants.keep_current(reloader, Span::none()).await;
        let admin = chaperone_admin::Listener::start(admin, tenants.admin.router());
        let engine = main.engine.clone();
        Ok(Self {
            runtime,
            engine,
            main,
            tenants,
            proxy,
            admin,
            listeners,
            door,
            predecessor: None,
        })
    }

    /// Serves until a signal says to stop, or a new process has taken over.
    pub async fn serve(mut self, signals: &mut Signals) -> anyhow::Result<()> {
        systemd::notify("READY=1");
        loop {
            let Some(heir) = self.until_heir_or_stop(signals).await else {
                tracing::info!("stopping: calls in flight may finish");
                systemd::notify("STOPPING=1");
                self.stop(signals).await;
                break;
            };
            match Box::pin(self.give_way(heir, signals)).await? {
                Succession::TakenBack(server) => self = *server,
                Succession::Done(retiring) => {
                    retiring.finish(signals).await;
                    break;
                }
            }
        }
        tracing::info!("stopped");
        Ok(())
    }

    async fn until_heir_or_stop(&self, signals: &mut Signals) -> Option<Heir> {
        let upgrades = signals.upgrades();
        loop {
            tokio::select! {
                () = signals.stop() => return None,
                () = upgrades.notified() => upgrade::start_heir(&self.main.files.0),
                stream = self.door.next() => match self.hear(stream).await {
                    Ok(heir) => return Some(heir),
                    Err(error) => tracing::warn!(%error, "a new process may not take over"),
                },
            }
        }
    }

    /// The admin API stays up through the drain, as a call in flight may be waiting for approval.
    /// A second signal gives up on the calls in flight.
    pub async fn stop(self, signals: &mut Signals) {
        let Self { main, tenants, proxy, admin, listeners, door, predecessor, .. } = self;
        drop((listeners, door));
        proxy.announce_stop();
        tenants.stop_reloading().await;
        let limits = proxy.limits();
        let drain = async {
            tokio::time::sleep(limits.drain_delay.map_or(Duration::ZERO, |delay| delay.0)).await;
            let patience = limits.drain_timeout.0;
            let older = tokio::time::timeout(patience, upgrade::ended(predecessor.as_ref()));
            tokio::join!(proxy.drain(IDLE_GRACE, patience), older)
        };
        tokio::select! {
            _ = drain => {}
            () = signals.stop() => tracing::warn!("stopping at once, on a second signal"),
        }
        drop(admin);
        tenants.close().await;
        main.close().await;
    }
}
