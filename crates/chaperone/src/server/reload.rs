//! Reads the files again when they change or an operator asks. One task does it all, so reloads
//! take effect in order.

use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use chaperone_admin::{Admin, Reload, ReloadRequest};
use chaperone_engine::Operator;
use chaperone_policy::{Config, Settings, Sources};
use secrecy::ExposeSecret;
use serde_json::json;
use tokio::sync::{mpsc, watch};
use tokio::task::spawn_blocking;

use super::loaded::{check_apart, load};
use super::tenants::Tenants;
use crate::data_dir::DataDir;

/// Polling follows symlink swaps and works on every kind of mount, as file events do not.
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub(super) struct Reloader {
    pub path: PathBuf,
    /// Those of the last load, even a failed one: it may name a file that is yet to come.
    pub sources: Sources,
    pub at_start: Arc<Config>,
    pub requests: mpsc::Receiver<ReloadRequest>,
    pub calls: Arc<chaperone_proxy::Tenant>,
    pub data: Arc<DataDir>,
    pub admin: Arc<Admin>,
}

impl Reloader {
    /// Boxed, as a reload may add a tenant, and so start another of these.
    pub fn run(
        self,
        tenants: Arc<Tenants>,
        hang_ups: watch::Receiver<()>,
    ) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(self.keep_current(tenants, hang_ups))
    }

    async fn keep_current(mut self, tenants: Arc<Tenants>, mut hang_ups: watch::Receiver<()>) {
        loop {
            let (by, answer) = tokio::select! {
                Some(request) = self.requests.recv() => (request.by, Some(request.answer)),
                Ok(()) = hang_ups.changed() => (Operator::named("SIGHUP"), None),
                () = changed(&self.sources) => (Operator::named("file change"), None),
            };
            let reload = self.reload(&by, &tenants).await;
            if let Some(answer) = answer {
                _ = answer.send(reload);
            }
        }
    }

    async fn reload(&mut self, by: &Operator, tenants: &Arc<Tenants>) -> Reload {
        let (errors, warnings) = match self.load_and_apply(tenants).await {
            Ok(warnings) => (Vec::new(), warnings),
            Err(errors) => (errors, Vec::new()),
        };
        let engine = self.calls.engine();
        engine.keep_policy(by).await;
        let in_force = engine.config();
        let reload = Reload {
            reloaded: errors.is_empty(),
            at: engine.clock().now(),
            policy_version: in_force.version.clone(),
            restart_needed: restart_needed(&self.at_start.settings, &in_force.settings),
            errors,
            warnings,
        };
        log(&reload);
        // An error may quote a value from the files, so the audit log gets only their number.
        let details = json!({
            "policy_version": reload.policy_version,
            "errors": reload.errors.len(),
            "restart_needed": reload.restart_needed,
        });
        let action = if reload.reloaded { "config.reload" } else { "config.refuse" };
        engine.record_change(by, action, details).await;
        self.admin.note_reload(reload.clone());
        reload
    }

    /// Gives the warnings, or else the errors.
    async fn load_and_apply(&mut self, tenants: &Arc<Tenants>) -> Result<Vec<String>, Vec<String>> {
        let (path, data, others) = (self.path.clone(), self.data.clone(), tenants.configs());
        let loading = spawn_blocking(move || {
            let mut sources = Sources::default();
            let loaded = load(&path, &mut sources).map_err(|problems| texts(&problems.0));
            let loaded = loaded.and_then(|(config, wiring)| {
                check_apart(&config, &path, others).map_err(|problem| texts(&[problem]))?;
                let token =
                    data.admin_token(&config.settings).map_err(|e| vec![format!("{e:#}")])?;
                Ok((texts(&config.review()), config, wiring, token))
            });
            (sources, loaded)
        });
        let (sources, loaded) = loading.await.map_err(|error| vec![error.to_string()])?;
        self.sources = sources;
        let (warnings, config, wiring, token) = loaded?;
        if config.settings.tenant != self.at_start.settings.tenant {
            return Err(vec![
                "a change to `tenant_of` or to a tenant's name needs a restart".into(),
            ]);
        }
        if config.settings.tenant.is_none() {
            // So that mending the file of a tenant that could not be added brings another try.
            let files = config.settings.tenants.iter().map(|(_, file)| file.as_path());
            let before = self.sources.clone().and(files);
            tenants.add_new(&config).await.inspect_err(|_| self.sources = before)?;
            tenants.serve(&config).await;
        }
        self.calls.reload(wiring);
        self.admin.replace_token(token.expose_secret());
        Ok(warnings)
    }
}

/// Resolves once the files differ from `loaded` and two looks agree, so that a save is complete.
async fn changed(loaded: &Sources) {
    let mut last = loaded.clone();
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let known = loaded.clone();
        let Ok(now) = spawn_blocking(move || known.look_again()).await else { continue };
        if now != *loaded && now == last {
            return;
        }
        last = now;
    }
}

fn restart_needed(old: &Settings, new: &Settings) -> Vec<&'static str> {
    let threads = |settings: &Settings| settings.threads.as_ref().map(|threads| threads.value);
    let [old_redis, new_redis] = [old, new].map(crate::store::redis_address);
    let keys = [
        ("listen", old.listen != new.listen),
        ("admin.listen", old.admin.listen != new.admin.listen),
        ("threads", threads(old) != threads(new)),
        ("data_dir", old.data_dir != new.data_dir),
        ("redis", old_redis != new_redis),
        ("audit", old.audit != new.audit),
        ("sinks", old.sinks != new.sinks),
        ("log", old.log.format != new.log.format),
    ];
    keys.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
}

fn log(reload: &Reload) {
    for error in &reload.errors {
        tracing::error!(%error, "not reloaded: the old policy stays in force");
    }
    for warning in &reload.warnings {
        tracing::warn!("{warning}");
    }
    for key in &reload.restart_needed {
        tracing::warn!("the change to `{key}` needs a restart");
    }
    if reload.reloaded {
        tracing::info!(policy_version = reload.policy_version, "reloaded");
    }
}

pub(super) fn texts(problems: &[impl ToString]) -> Vec<String> {
    problems.iter().map(ToString::to_string).collect()
}
