//! All that runs for one config: its engine, with the store, the log and the work behind them.
//! A process has one of these for the main config, and one for each tenant that it lists.

use std::sync::Arc;

use anyhow::{Context, bail};
use axum::Router;
use chaperone_admin::{Admin, Membership};
use chaperone_audit::Keeper;
use chaperone_engine::Engine;
use secrecy::ExposeSecret;

use super::Loaded;
use super::reload::Reloader;
use crate::data_dir::{DataDir, Holder};

pub(super) struct Tenant {
    pub engine: Arc<Engine>,
    pub data: Arc<DataDir>,
    pub calls: Arc<chaperone_proxy::Tenant>,
    pub admin: Router,
    keeper: Keeper,
    membership: Membership,
}

impl Tenant {
    /// Also gives what keeps its config current, for the caller to start.
    pub async fn open(loaded: Loaded) -> anyhow::Result<(Self, Reloader)> {
        let Loaded { config, wiring, path, sources, .. } = loaded;
        let settings = &config.settings;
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
        let calls = chaperone_proxy::Tenant::start(engine.clone(), wiring);
        engine.watch_figures();
        engine.watch_redis();
        let membership = Membership::begin(&admin);
        let reloader = Reloader {
            path,
            sources,
            requests,
            at_start: config,
            calls: calls.clone(),
            data: data.clone(),
            admin: admin.clone(),
        };
        Ok((
            Self { engine, data, calls, admin: chaperone_admin::router(admin), keeper, membership },
            reloader,
        ))
    }

    pub async fn close(self) {
        self.data.withdraw();
        self.membership.leave().await;
        self.engine.close().await;
        drop(self.keeper);
        // A serving thread may hold the audit log open until the process ends, so the folder's
        // lock must last as long.
        std::mem::forget(self.data);
    }
}
