//! A new process takes over from a running one, and no call is dropped.
//!
//! The old one lets go of its data folders and passes its listeners on. It finishes its calls in
//! flight, and for their limits, sessions and records asks the new one. If the new one fails, the
//! old one opens the folders again and becomes its own successor.

mod channel;
mod door;
mod questions;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use chaperone_engine::{Engine, Operator};
use chaperone_proxy::Proxy;
use futures::future::join_all;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tokio::net::UnixStream;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use self::channel::Channel;
pub(super) use self::door::Door;
use self::questions::Questions;
use super::tenant::Tenant;
use super::{Loaded, Server, Signals, systemd};

/// Of all that the two processes say. A new build understands the last one's.
const VERSION: u32 = 1;
/// For each step of the other process. Calls wait while the new one opens the folders.
const PATIENCE: Duration = Duration::from_secs(30);
/// For an open connection to bring one more request, whose answer then closes it.
const IDLE_GRACE: Duration = Duration::from_secs(5);

/// The end of each step: done, or why not.
type Outcome = Result<(), String>;

/// A new process that has asked to take over, and may.
pub(super) struct Heir {
    channel: Channel,
    pid: Option<Pid>,
}

/// What is left of a server that has handed over.
pub(super) struct Retiring {
    proxy: Proxy,
    admin: chaperone_admin::Listener,
    engines: Vec<Arc<Engine>>,
    asking: JoinHandle<()>,
    predecessor: Option<JoinHandle<()>>,
}

pub(super) enum Succession {
    Done(Retiring),
    /// The new process failed, and this server serves in its place.
    TakenBack(Box<Server>),
}

impl Server {
    /// Starts in place of the process that has the data folder.
    pub async fn take_over(loaded: Loaded, signals: &Signals) -> anyhow::Result<Self> {
        let mut channel = Channel::new(door::knock(&loaded.config.settings.data_dir).await?);
        channel.send(&VERSION).await?;
        let offered = async {
            let listeners = channel.receive_listeners().await?;
            channel.receive::<Outcome>().await?.map_err(|cause| anyhow!(cause))?;
            listeners.context("it sent no listeners")
        };
        let listeners = timeout(PATIENCE, offered).await.context("it does not answer").flatten();
        let listeners = listeners.context("the running proxy does not hand over")?;
        match Self::start_on(loaded, signals, Some(listeners)).await {
            Ok(mut server) => {
                // If the old one has died meanwhile, this one is all the more needed.
                _ = channel.send(&Outcome::Ok(())).await;
                server.succeed(channel, "process.upgrade").await;
                Ok(server)
            }
            Err(error) => {
                _ = channel.send(&Outcome::Err(format!("{error:#}"))).await;
                // It closes when this process ends, which tells the old one that the locks are free.
                std::mem::forget(channel);
                Err(error)
            }
        }
    }

    async fn succeed(&mut self, channel: Channel, action: &'static str) {
        self.predecessor = Some(tokio::spawn(questions::answer(channel, self.tenants.clone())));
        let details = json!({"version": env!("CARGO_PKG_VERSION"), "pid": self.runtime.pid});
        self.engine.record_change(&Operator::named("upgrade"), action, details).await;
    }

    /// Nothing has changed yet if this fails.
    pub(super) async fn hear(&self, stream: UnixStream) -> anyhow::Result<Heir> {
        let peer = stream.peer_cred()?;
        ensure!(peer.uid() == rustix::process::geteuid().as_raw(), "it runs as another user");
        let mut channel = Channel::new(stream);
        let version: u32 = timeout(Duration::from_secs(5), channel.receive()).await??;
        let tenants = self.tenants.calls.all();
        let hindrance = match version {
            VERSION => tenants.iter().find_map(|tenant| tenant.engine().hindrance()),
            _ => Some("it is too far from this version; stop it, and then start this one"),
        };
        if let Some(cause) = hindrance {
            channel.send_listeners(None).await?;
            channel.send(&Outcome::Err(cause.into())).await?;
            anyhow::bail!(cause);
        }
        Ok(Heir { channel, pid: peer.pid().and_then(Pid::from_raw) })
    }

    pub(super) async fn give_way(
        self,
        mut heir: Heir,
        signals: &Signals,
    ) -> anyhow::Result<Succession> {
        let Self { mut main, tenants, proxy, listeners, admin, door, predecessor, .. } = self;
        tracing::info!("handing over to a new process");
        drop(door);
        tenants.stop_reloading().await;
        admin.stop_accepting();
        let mut others = tenants.take_open().await;
        join_all(others.iter_mut().chain([&mut main]).map(Tenant::halt_sinks)).await;
        let mut in_force = main.in_force()?;
        in_force.tenants = others.iter().map(Tenant::in_force).collect::<Result<_, _>>()?;
        let (questions, mut engines) = (Questions::default(), Vec::new());
        for tenant in others.into_iter().chain([main]) {
            let engine = tenant.engine.clone();
            let name = engine.config().settings.tenant.clone();
            tenant.hand_over(|topic| questions.line(name.clone(), topic)).await;
            engines.push(engine);
        }
        let retiring = |channel| Retiring {
            proxy,
            admin,
            engines,
            asking: tokio::spawn(questions.ask(channel)),
            predecessor,
        };

        let started = timeout(PATIENCE, async {
            heir.channel.send_listeners(Some(&listeners)).await?;
            heir.channel.send(&Outcome::Ok(())).await?;
            heir.channel.receive::<Outcome>().await?.map_err(|cause| anyhow!(cause))
        });
        let Err(error) = started.await.context("it took too long to start").flatten() else {
            if let Some(pid) = heir.pid {
                systemd::notify(&format!("MAINPID={}\nREADY=1", pid.as_raw_nonzero()));
            }
            tracing::info!("the new process is serving: calls in flight may finish");
            return Ok(Succession::Done(retiring(heir.channel)));
        };
        tracing::error!(error = format!("{error:#}"), "the upgrade failed: this process serves on");
        heir.see_out().await;
        let server = Self::start_on(in_force, signals, Some(listeners)).await;
        let mut server =
            server.context("cannot take the data folder back after a failed upgrade")?;
        let (asking, answering) = UnixStream::pair()?;
        let retiring = retiring(Channel::new(asking));
        tokio::spawn(async move {
            retiring.drain().await;
            retiring.end().await;
        });
        server.succeed(Channel::new(answering), "process.resume").await;
        Ok(Succession::TakenBack(server.into()))
    }
}

impl Heir {
    /// Waits for it to end, as it may hold the locks.
    async fn see_out(mut self) {
        if timeout(Duration::from_secs(3), self.channel.closed()).await.is_err()
            && let Some(pid) = self.pid
        {
            _ = kill_process(pid, Signal::KILL);
            _ = timeout(PATIENCE, self.channel.closed()).await;
        }
        // A process's files are not all closed in the same instant.
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

impl Retiring {
    /// After a signal to stop, calls get only what they would get in any other process.
    pub async fn finish(self, signals: &mut Signals) {
        let hurried = async {
            signals.stop().await;
            _ = timeout(self.proxy.limits().drain_timeout.0, signals.stop()).await;
        };
        tokio::select! {
            () = self.drain() => {}
            () = hurried => tracing::warn!("stopping, with calls in flight"),
        }
        self.end().await;
    }

    async fn drain(&self) {
        self.proxy.drain(IDLE_GRACE, self.proxy.limits().upgrade_timeout.0).await;
        ended(self.predecessor.as_ref()).await;
    }

    async fn end(mut self) {
        _ = timeout(IDLE_GRACE, self.admin.drained()).await;
        drop(self.proxy);
        for engine in &self.engines {
            _ = timeout(PATIENCE, engine.retire()).await;
        }
        self.asking.abort();
    }
}

/// A predecessor's calls need this process until it has ended.
pub(super) async fn ended(predecessor: Option<&JoinHandle<()>>) {
    while predecessor.is_some_and(|answering| !answering.is_finished()) {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// Runs the binary that now has this one's name. As a child it stays in systemd's service.
pub(super) fn start_heir(config: &Path) {
    // Not `current_exe`, which would follow a symlink to the old release.
    let program = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let mut command = tokio::process::Command::new(&program);
    command.args(["run", "--upgrade", "--config"]).arg(config);
    tokio::spawn(async move {
        let error = match command.status().await {
            Ok(status) if status.success() => return,
            Ok(status) => status.to_string(),
            Err(error) => error.to_string(),
        };
        tracing::error!(program = %program.display(), error, "the new process has failed");
    });
}
