//! The Redis side: one pipelined connection that all threads share, and the thread that drives it.

#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use chaperone_call::Clock;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, FromRedisValue, RedisError, Script, ScriptInvocation};
use tokio::sync::{mpsc, oneshot};

use crate::StoreError;
use crate::roster::in_redis::Follower;
use crate::sessions::cache::Cache;

/// The number is the version of every format kept in Redis.
const PREFIX: &str = "chaperone:1";

/// Leaves time to send the refusal within a second.
const MAX_WAIT: Duration = Duration::from_millis(800);
const CONNECT_WAIT: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(100);

/// A script of commands, with what `link/prelude.lua` defines in scope.
pub(crate) fn script(commands: &str) -> Script {
    let prelude = include_str!("link/prelude.lua");
    Script::new(&format!("{prelude}{commands}\nreturn commands[ARGV[1]]()"))
}

/// Gives up on work that Redis has not answered in time. Redis may still carry it out later.
pub(crate) async fn in_time<T>(
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    tokio::time::timeout(MAX_WAIT, work).await.unwrap_or_else(|_| Err(no_answer()))
}

pub(crate) struct Link {
    client: Client,
    /// What every key begins with. It ends inside the hash tag.
    prefix: String,
    /// Empty while Redis is away, so that calls fail at once and nothing queues up.
    connection: ArcSwapOption<MultiplexedConnection>,
    pub clock: Clock,
}

impl Link {
    /// A key under the hash tag of `name`, so that one script can use it with that name's other keys.
    pub fn key(&self, family: &str, name: &str, rest: impl Display) -> String {
        let name = name.replace('%', "%25").replace('}', "%7D");
        format!("{}{family}:{name}}}:{rest}", self.prefix)
    }

    pub fn prepare<'s>(&self, script: &'s Script, command: &str) -> ScriptInvocation<'s> {
        let mut call = script.arg(command);
        if self.clock.is_manual() {
            call.arg(self.clock.now().0);
        } else {
            call.arg("");
        }
        call
    }

    /// Sends a script once. It is never repeated after a failure, because it may have run.
    pub async fn run<T: FromRedisValue>(
        &self,
        call: &ScriptInvocation<'_>,
    ) -> Result<T, StoreError> {
        let connection = self.connection.load().as_deref().cloned();
        let mut connection = connection.ok_or_else(|| StoreError::Redis("not connected".into()))?;
        in_time(async {
            call.invoke_async(&mut connection).await.map_err(|error| {
                // After a failover the name leads to another server than this connection does.
                if error.code() == Some("READONLY") {
                    self.connection.store(None);
                }
                describe(&error)
            })
        })
        .await
    }

    async fn connect(&self) -> Result<(), StoreError> {
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let connecting = self.client.get_multiplexed_async_connection_with_config(&config);
        let connected = tokio::time::timeout(CONNECT_WAIT, connecting).await;
        let connection = connected.map_err(|_| no_answer())?.map_err(|error| describe(&error))?;
        self.connection.store(Some(Arc::new(connection)));
        Ok(())
    }
}

pub(crate) struct Remote {
    pub link: Arc<Link>,
    pub roster: Arc<Follower>,
    pub sessions: Cache,
    /// The thread ends when this is used or dropped.
    stop: mpsc::Sender<()>,
}

impl Remote {
    pub async fn connect(
        url: &str,
        tenant: Option<&str>,
        clock: Clock,
    ) -> Result<Self, StoreError> {
        let client = Client::open(url).map_err(|_| StoreError::RedisUrl)?;
        let roster = Arc::new(Follower::new(clock.clone()));
        let prefix =
            format!("{PREFIX}:{{{}", tenant.map(|name| format!("{name}/")).unwrap_or_default());
        let link = Arc::new(Link { client, prefix, connection: ArcSwapOption::empty(), clock });
        let (stop, stopped) = mpsc::channel(1);
        let (report, connected) = oneshot::channel();
        let remote = Self {
            link: Arc::clone(&link),
            roster: Arc::clone(&roster),
            sessions: Cache::default(),
            stop,
        };
        let run = move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(drive(&link, &roster, report, stopped)),
            Err(error) => drop(report.send(Err(StoreError::Thread(error)))),
        };
        std::thread::Builder::new().name("redis".into()).spawn(run).map_err(StoreError::Thread)?;
        connected.await.map_err(|_| StoreError::Closed)??;
        Ok(remote)
    }

    pub async fn close(&self) {
        if self.stop.send(()).await.is_ok() {
            self.stop.closed().await;
        }
    }
}

async fn drive(
    link: &Link,
    roster: &Follower,
    report: oneshot::Sender<Result<(), StoreError>>,
    mut stopped: mpsc::Receiver<()>,
) {
    let first = poll(link, roster).await;
    let connected = first.is_ok();
    if report.send(first).is_ok() && connected {
        tokio::select! {
            () = keep_polling(link, roster) => {}
            _ = stopped.recv() => {}
        }
    }
    link.connection.store(None);
    roster.mirror.close();
}

async fn keep_polling(link: &Link, roster: &Follower) {
    let mut failing = false;
    loop {
        tokio::time::sleep(POLL).await;
        let outcome = poll(link, roster).await;
        match (&outcome, failing) {
            (Err(error), false) => tracing::error!(%error, "lost Redis"),
            (Ok(()), true) => tracing::info!("Redis is back"),
            _ => {}
        }
        failing = outcome.is_err();
    }
}

/// Polling the roster is also the connection's health check.
async fn poll(link: &Link, roster: &Follower) -> Result<(), StoreError> {
    if link.connection.load().is_none() {
        roster.start_over().await;
        link.connect().await?;
    }
    roster.refresh(link).await.inspect_err(|_| link.connection.store(None))
}

fn no_answer() -> StoreError {
    StoreError::Redis("it did not answer in time".into())
}

/// Redis quotes a command's arguments in some errors, and one may be the password. So its own
/// words are kept only for a fault in a script.
fn describe(error: &RedisError) -> StoreError {
    let in_script = error.detail().is_some_and(|detail| detail.contains("@user_script"));
    StoreError::Redis(match error.code() {
        _ if error.is_io_error() || in_script => error.to_string(),
        Some(code) => format!("it answered {code}"),
        None => error.category().to_owned(),
    })
}
