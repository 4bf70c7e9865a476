//! One Redis server: a pipelined connection that all threads share, and the task that keeps it up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, ErrorKind, FromRedisValue, RedisError, Value};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use super::{FORMAT, MAX_WAIT, in_time, no_answer};
use crate::{Dangers, StoreError};

const CONNECT_WAIT: Duration = Duration::from_secs(2);
/// With `MAX_WAIT`, every call has given up on a frozen server within a second of its freezing.
const PING_EVERY: Duration = Duration::from_millis(100);
const PINGS_BETWEEN_INSPECTIONS: u32 = 600;

pub(super) struct Server {
    pub client: Client,
    state: watch::Sender<State>,
    keeper: AbortHandle,
}

/// What all of a link's servers share.
#[derive(Clone)]
pub(super) struct Surroundings {
    pub runtime: Handle,
    pub dangers: watch::Sender<Dangers>,
    /// Rises whenever a key may have come to lie behind another connection.
    pub epoch: Arc<AtomicU64>,
}

#[derive(Clone)]
enum State {
    /// For the first time. Calls wait.
    Connecting,
    Up(MultiplexedConnection),
    /// Calls fail at once, so that nothing queues up.
    Down {
        cause: String,
        is_refusal: bool,
    },
}

pub(super) enum Failure {
    Away(StoreError),
    Answered(RedisError),
}

impl Server {
    pub fn start(client: Client, surroundings: &Surroundings) -> Arc<Self> {
        let state = watch::Sender::new(State::Connecting);
        let keeping = keep(client.clone(), state.clone(), surroundings.clone());
        let keeper = surroundings.runtime.spawn(keeping).abort_handle();
        Arc::new(Self { client, state, keeper })
    }

    pub fn is_like(&self, client: &Client) -> bool {
        self.client.get_connection_info().addr() == client.get_connection_info().addr()
    }

    pub async fn ask<T: FromRedisValue>(&self, command: Cmd) -> Result<T, StoreError> {
        in_time(async {
            match self.send(command, false).await {
                Ok(value) => T::from_redis_value(value).map_err(|error| describe(&error.into())),
                Err(Failure::Away(error)) => Err(error),
                Err(Failure::Answered(error)) => Err(describe(&error)),
            }
        })
        .await
    }

    /// `is_asking` is for a slot that is on its way to this server.
    pub async fn send(&self, command: Cmd, is_asking: bool) -> Result<Value, Failure> {
        let mut states = self.state.subscribe();
        let state = states.wait_for(|state| !matches!(state, State::Connecting)).await;
        let mut connection = match state.map(|state| state.clone()) {
            Ok(State::Up(connection)) => connection,
            Ok(State::Down { cause, is_refusal: true }) => {
                return Err(Failure::Away(StoreError::RedisRefuses(cause)));
            }
            Ok(State::Down { cause, .. }) => return Err(Failure::Away(StoreError::Redis(cause))),
            Ok(State::Connecting) | Err(_) => return Err(Failure::Away(StoreError::Closed)),
        };
        let sending = async {
            if !is_asking {
                return connection.send_packed_command(&command).await;
            }
            let mut both = redis::pipe();
            both.cmd("ASKING").add_command(command);
            Ok(connection.send_packed_commands(&both, 0, 2).await?.pop().unwrap_or(Value::Nil))
        };
        let answer = tokio::select! {
            biased;
            answer = sending => answer.and_then(Value::extract_error),
            _ = states.changed() => return Err(Failure::Away(no_answer())),
        };
        answer.map_err(|error| {
            // After a failover a name may lead to another server than this connection does.
            if error.code() == Some("READONLY") {
                self.state.send_replace(State::down(describe(&error)));
            }
            Failure::Answered(error)
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.keeper.abort();
    }
}

impl State {
    fn down(error: StoreError) -> Self {
        match error {
            StoreError::RedisRefuses(cause) => Self::Down { cause, is_refusal: true },
            StoreError::Redis(cause) => Self::Down { cause, is_refusal: false },
            other => Self::Down { cause: other.to_string(), is_refusal: false },
        }
    }
}

async fn keep(client: Client, state: watch::Sender<State>, surroundings: Surroundings) {
    loop {
        let Err(error) = attend(&client, &state, &surroundings).await else { continue };
        if matches!(state.send_replace(State::down(error)), State::Up(_)) {
            let server = client.get_connection_info().addr();
            tracing::warn!(%server, "a connection to Redis is lost");
        }
        sleep(PING_EVERY).await;
    }
}

/// Connects, and watches the connection until it fails or a call has given it up.
async fn attend(
    client: &Client,
    state: &watch::Sender<State>,
    surroundings: &Surroundings,
) -> Result<(), StoreError> {
    let config =
        AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    let connecting = client.get_multiplexed_async_connection_with_config(&config);
    let connected = timeout(CONNECT_WAIT, connecting).await.map_err(|_| no_answer())?;
    let mut connection = connected.map_err(|error| describe(&error))?;
    ping(&mut connection).await?;
    surroundings.epoch.fetch_add(1, Ordering::SeqCst);
    state.send_replace(State::Up(connection.clone()));
    loop {
        if let Some(policy) = eviction_policy(&mut connection).await {
            let evicts = &surroundings.dangers;
            evicts.send_if_modified(|known| known.evicts.replace(policy.clone()) != Some(policy));
        }
        for _ in 0..PINGS_BETWEEN_INSPECTIONS {
            sleep(PING_EVERY).await;
            if !matches!(*state.borrow(), State::Up(_)) {
                return Ok(());
            }
            ping(&mut connection).await?;
        }
    }
}

async fn ping(connection: &mut MultiplexedConnection) -> Result<(), StoreError> {
    in_time(async {
        redis::cmd("PING").exec_async(connection).await.map_err(|error| describe(&error))
    })
    .await
}

/// `None` also where the user may not run `INFO`, and for a sentinel.
async fn eviction_policy(connection: &mut MultiplexedConnection) -> Option<String> {
    let mut command = redis::cmd("INFO");
    let asking = command.arg("memory").query_async::<String>(connection);
    let info = timeout(MAX_WAIT, asking).await.ok()?.ok()?;
    let policy = info.lines().find_map(|line| line.strip_prefix("maxmemory_policy:"))?;
    (policy != "noeviction").then(|| policy.into())
}

/// Redis quotes a command's arguments in some errors, and one may be the password. So its own
/// words are kept only for a fault in a script.
pub(super) fn describe(error: &RedisError) -> StoreError {
    let refuses = |cause: &str| StoreError::RedisRefuses(cause.into());
    let in_script = error.detail().is_some_and(|detail| detail.contains("@user_script"));
    let says = |words: &str| error.to_string().contains(words);
    match error.code() {
        _ if says("cluster support disabled") => refuses("it is no member of a cluster"),
        _ if says("unknown command 'SENTINEL'") => refuses("it is no sentinel"),
        _ if says("Authentication required") => refuses("it wants a password"),
        _ if says("refused to switch database") => {
            refuses("it does not give this user the database of that number")
        }
        _ if error.kind() == ErrorKind::AuthenticationFailed => {
            refuses("the user name or the password is wrong")
        }
        Some("READONLY") => StoreError::Redis("it is a replica".into()),
        Some("NEWERFORMAT") => {
            let found = error.detail().and_then(|format| format.parse().ok()).unwrap_or(u32::MAX);
            StoreError::NewerFormat { what: "the data in Redis", found, known: FORMAT }
        }
        Some("NOPERM") => refuses("its ACL denies this user a command or a key"),
        _ if error.is_io_error() => match error.to_string() {
            // The library keeps no more of a TLS error than its words.
            cause if cause.to_lowercase().contains("certificate") => refuses(&cause),
            cause => StoreError::Redis(cause),
        },
        _ if in_script => StoreError::Redis(error.to_string()),
        Some(code) => StoreError::Redis(format!("it answered {code}")),
        None => StoreError::Redis(error.category().to_owned()),
    }
}
