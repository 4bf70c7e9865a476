//! The tenants of this process, kept in step with the main config.
//!
//! One that the config no longer lists takes no more requests, but stays open: its calls in flight
//! finish, its sinks catch up, and listing it again finds it as it was.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use chaperone_policy::Config;
use tokio::sync::{Mutex, watch};
use tokio::task::{JoinSet, spawn_blocking};
use tracing::{Instrument, Span};

use super::Loaded;
use super::reload::Reloader;
use super::tenant::Tenant;
use crate::data_dir::Runtime;

pub(super) struct Tenants {
    pub calls: Arc<chaperone_proxy::Tenants>,
    pub admin: Arc<chaperone_admin::Tenants>,
    runtime: std::sync::OnceLock<Runtime>,
    hang_ups: watch::Receiver<()>,
    open: Mutex<BTreeMap<String, (PathBuf, Tenant)>>,
    reloaders: Mutex<JoinSet<()>>,
}

impl Tenants {
    pub fn new(main: &Tenant, hang_ups: watch::Receiver<()>) -> Arc<Self> {
        Arc::new(Self {
            calls: chaperone_proxy::Tenants::new(main.calls.clone()),
            admin: chaperone_admin::Tenants::new(main.admin.clone()),
            runtime: Default::default(),
            hang_ups,
            open: Mutex::default(),
            reloaders: Mutex::default(),
        })
    }

    pub async fn add(self: &Arc<Self>, loaded: Loaded) -> anyhow::Result<()> {
        let name = loaded.config.settings.tenant.clone().unwrap_or_default();
        let (path, opening) = (loaded.path.clone(), Tenant::open(loaded));
        let (tenant, reloader) = opening.await.with_context(|| format!("tenant {name}"))?;
        if let Some(runtime) = self.runtime.get() {
            tenant.data.announce(*runtime)?;
        }
        self.keep_current(reloader, tracing::info_span!("tenant", name)).await;
        self.open.lock().await.insert(name, (path, tenant));
        Ok(())
    }

    pub async fn keep_current(self: &Arc<Self>, reloader: Reloader, span: Span) {
        let reloading = reloader.run(self.clone(), self.hang_ups.clone());
        self.reloaders.lock().await.spawn(reloading.instrument(span));
    }

    /// Tells each tenant's commands where this process listens, now and when one is added.
    pub async fn announce(&self, runtime: Runtime) -> anyhow::Result<()> {
        _ = self.runtime.set(runtime);
        for (_, tenant) in self.open.lock().await.values() {
            tenant.data.announce(runtime)?;
        }
        Ok(())
    }

    /// Opens those that `main` is the first to list.
    pub async fn add_new(self: &Arc<Self>, main: &Arc<Config>) -> Result<(), Vec<String>> {
        for (name, file) in main.settings.tenants.iter() {
            match self.open.lock().await.get(name) {
                Some((path, _)) if *path == file.value => continue,
                Some(_) => {
                    let cause = "moving a tenant's file needs a restart";
                    return Err(vec![format!("{}: {cause}", file.source)]);
                }
                None => {}
            }
            let others = self.open.lock().await.values().map(|(_, t)| t.engine.config()).collect();
            let others = [vec![main.clone()], others].concat();
            let (main, name, file) = (main.clone(), name.clone(), file.clone());
            let loading = spawn_blocking(move || Loaded::tenant(&main, &name, &file, others));
            let loaded = loading.await.map_err(|error| vec![error.to_string()])?;
            let loaded = loaded.map_err(|problems| super::reload::texts(&problems.0))?;
            self.add(loaded).await.map_err(|error| vec![format!("{error:#}")])?;
        }
        Ok(())
    }

    /// Both listeners serve those that `main` lists, and no others.
    pub async fn serve(&self, main: &Config) {
        let open = self.open.lock().await;
        let listed = || {
            let names = main.settings.tenants.iter().map(|(name, _)| name);
            names.filter_map(|name| Some((name.clone(), &open.get(name)?.1)))
        };
        self.calls.serve(listed().map(|(name, tenant)| (name, tenant.calls.clone())).collect());
        self.admin.serve(listed().map(|(name, tenant)| (name, tenant.admin.clone())).collect());
    }

    /// Those in force, the main one among them.
    pub fn configs(&self) -> Vec<Arc<Config>> {
        self.calls.all().iter().map(|tenant| tenant.engine().config()).collect()
    }

    pub async fn stop_reloading(&self) {
        self.reloaders.lock().await.abort_all();
    }

    pub async fn take_open(&self) -> Vec<Tenant> {
        let open = std::mem::take(&mut *self.open.lock().await);
        open.into_values().map(|(_, tenant)| tenant).collect()
    }

    pub async fn close(&self) {
        for tenant in self.take_open().await {
            tenant.close().await;
        }
    }
}
