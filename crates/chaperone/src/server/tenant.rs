//! All that runs for one config: its engine, with the store, the log and the work behind them.
//! A process has one of these for the main config, and one for each tenant that it lists.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use axum::Router;
use chaperone_admin::{Admin, Membership};
use chaperone_audit::Keeper;
use chaperone_engine::{Asked, Engine, Topic};
use chaperone_policy::Sources;
use chaperone_proxy::Wiring;
use secrecy::ExposeSecret;
use tokio::sync::mpsc;

use super::Loaded;
use super::reload::Reloader;
use crate::data_dir::{DataDir, Holder};

pub(super) struct Tenant {
    pub engine: Arc<Engine>,
    pub data: Arc<DataDir>,
    pub calls: Arc<chaperone_proxy::Tenant>,
    pub admin: Router,
    /// Its config file, and all that it was first read from.
    pub files: (PathBuf, Sources),
    keeper: Keeper,
    membership: Membership,
    sinks: chaperone_sinks::Feeding,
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
        let sinks = admin.sinks.feed(data.signing_key(settings)?).await.context("sinks")?;
        let calls = chaperone_proxy::Tenant::start(engine.clone(), wiring);
        engine.watch_figures();
        engine.watch_redis();
        let membership = Membership::begin(&admin);
        let files = (path.clone(), sources.clone());
        engine.keep_copies();
        engine.keep_policy(&chaperone_engine::Operator::named("start")).await;
        let reloader = Reloader {
            path,
            sources,
            requests,
            at_start: config,
            calls: calls.clone(),
            data: data.clone(),
            admin: admin.clone(),
        };
        let admin = chaperone_admin::router(admin);
        Ok((Self { engine, data, calls, admin, files, keeper, membership, sinks }, reloader))
    }

    /// Opens it again as it is, whatever the files say by now.
    pub fn in_force(&self) -> anyhow::Result<Loaded> {
        let (config, (path, sources)) = (self.engine.config(), self.files.clone());
        let wiring = Wiring::new(config.clone()).map_err(|problems| anyhow!("{problems}"))?;
        Ok(Loaded { config, tenants: Vec::new(), wiring, path, sources })
    }

    /// Comes before [`Self::hand_over`], while no call has to wait for it.
    pub async fn halt_sinks(&mut self) {
        self.sinks.halt().await;
    }

    /// Stops its background work and frees its folder. Its calls in flight go on, over `line`.
    pub async fn hand_over(self, line: impl FnMut(Topic) -> mpsc::Sender<Asked>) {
        let (engine, data) = (self.engine.clone(), self.data.clone());
        {
            let rest = self;
            rest.membership.leave().await;
        }
        engine.hand_over(line).await;
        data.release();
    }

    pub async fn close(self) {
        self.data.withdraw();
        self.membership.leave().await;
        self.sinks.finish().await;
        self.engine.close().await;
        drop(self.keeper);
        // A serving thread may hold the audit log open until the process ends, so the folder's
        // lock must last as long.
        std::mem::forget(self.data);
    }
}
