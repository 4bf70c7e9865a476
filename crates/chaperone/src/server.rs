//! A running Chaperone: both listeners, and what keeps their config current.

mod reload;
mod signals;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use chaperone_admin::Admin;
use chaperone_audit::Keeper;
use chaperone_engine::Engine;
use chaperone_policy::{Config, Problems, Sources};
use chaperone_proxy::{Proxy, Wiring};
use secrecy::ExposeSecret;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::data_dir::{DataDir, Holder, Runtime};
use reload::Reloader;
pub use signals::Signals;

/// The files, read and found sound.
pub struct Loaded {
    pub config: Arc<Config>,
    wiring: Wiring,
    path: PathBuf,
    sources: Sources,
}

pub struct Server {
    pub runtime: Runtime,
    pub engine: Arc<Engine>,
    proxy: Arc<Proxy>,
    data: Arc<DataDir>,
    keeper: Keeper,
    admin_listener: JoinHandle<()>,
    reloader: JoinHandle<()>,
}

impl Loaded {
    pub fn from_file(path: &Path) -> Result<Self, Problems> {
        let mut sources = Sources::default();
        let (config, wiring) = load(path, &mut sources)?;
        Ok(Self { config, wiring, path: path.into(), sources })
    }
}

fn load(path: &Path, sources: &mut Sources) -> Result<(Arc<Config>, Wiring), Problems> {
    let config = Arc::new(Config::load_noting(path, sources)?);
    Ok((config.clone(), Wiring::new(config)?))
}

impl Server {
    pub async fn start(loaded: Loaded, signals: &Signals) -> anyhow::Result<Self> {
        let Loaded { config, wiring, path, sources } = loaded;
        let settings = &config.settings;
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "the limit on open files cannot be raised");
        }
        let data = match DataDir::take(&settings.data_dir).await? {
            Holder::This(data) => Arc::new(data),
            Holder::Proxy(other) => bail!(
                "another Chaperone (pid {}) is already using {}; stop it, or change `data_dir`",
                other.pid,
                settings.data_dir.display()
            ),
        };
        let engine = data.open_engine(config.clone()).await?;
        let keeper = data.keep_audit(&engine)?;
        engine.keep_baselines().await.context("cannot read the agents' baselines")?;
        let token = data.admin_token(settings)?;
        let (admin, requests) = Admin::new(engine.clone(), token.expose_secret());
        let listener = TcpListener::bind(settings.admin.listen).await.with_context(|| {
            format!("cannot listen on {} (admin.listen)", settings.admin.listen)
        })?;
        let proxy = Arc::new(Proxy::start(engine.clone(), wiring)?);
        let runtime = data.announce(proxy.address(), listener.local_addr()?)?;
        engine.watch_figures();
        let router = chaperone_admin::router(admin.clone());
        let reloader = Reloader {
            path,
            sources,
            at_start: config,
            engine: engine.clone(),
            proxy: proxy.clone(),
            data: data.clone(),
            admin,
        };
        Ok(Self {
            admin_listener: tokio::spawn(chaperone_admin::serve(listener, router)),
            reloader: tokio::spawn(reloader.run(requests, signals.hang_ups())),
            runtime,
            engine,
            proxy,
            data,
            keeper,
        })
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
        self.reloader.abort();
        tokio::select! {
            () = self.proxy.drain() => {}
            () = signals.stop() => tracing::warn!("stopping at once, on a second signal"),
        }
        self.data.withdraw();
        self.admin_listener.abort();
        self.engine.close().await;
        drop(self.keeper);
        // A serving thread may hold the audit log open until the process ends, so the folder's
        // lock must last as long.
        std::mem::forget(self.data);
    }
}
