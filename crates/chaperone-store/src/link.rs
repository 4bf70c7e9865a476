//! Takes each script to the Redis server that has its keys.
//!
//! The library's clients for Sentinel and Cluster are not used, because they send a command again
//! when a connection breaks, and a script that charges a counter must run at most once.

pub(crate) mod address;
mod routes;
mod script;
mod server;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::time::Duration;

use chaperone_call::Clock;
use redis::FromRedisValue;
use tokio::sync::watch;

use self::address::{Place, RedisAddress};
use self::routes::Routes;
pub(crate) use self::script::{Invocation, Script};
use self::server::{Failure, describe};
use crate::{Dangers, StoreError};

/// The version of all that is kept in Redis. `roster.lua` refuses a newer one.
const FORMAT: u32 = 1;

/// Leaves time to send the refusal within a second.
const MAX_WAIT: Duration = Duration::from_millis(800);
const PAUSE_WHILE_KEYS_MOVE: Duration = Duration::from_millis(10);

/// Gives up on work that Redis has not answered in time. Redis may still carry it out later.
pub(crate) async fn in_time<T>(
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    tokio::time::timeout(MAX_WAIT, work).await.unwrap_or_else(|_| Err(no_answer()))
}

fn no_answer() -> StoreError {
    StoreError::Redis("it did not answer in time".into())
}

pub(crate) struct Link {
    /// What every key begins with. It ends inside the hash tag.
    prefix: String,
    pub routes: Routes,
    pub clock: Clock,
}

impl Link {
    /// The connections are driven by the runtime that this is called on.
    pub fn new(
        address: RedisAddress,
        clock: Clock,
        dangers: watch::Sender<Dangers>,
    ) -> Result<Self, StoreError> {
        let tenant = address.tenant.as_ref().map(|name| format!("{name}/")).unwrap_or_default();
        let routes = Routes::new(address, dangers)?;
        Ok(Self { prefix: format!("chaperone:{FORMAT}:{{{tenant}"), routes, clock })
    }

    /// A key under the hash tag of `name`, so that one script can use it with that name's other keys.
    pub fn key(&self, family: &str, name: &str, rest: impl Display) -> String {
        let name = name.replace('%', "%25").replace('}', "%7D");
        format!("{}{family}:{name}}}:{rest}", self.prefix)
    }

    pub fn prepare<'s>(&self, script: &'s Script, command: &str) -> Invocation<'s> {
        let mut call = script.invocation();
        call.arg(command);
        if self.clock.is_manual() {
            call.arg(self.clock.now().0);
        } else {
            call.arg("");
        }
        call
    }

    /// Runs a script at most once: it is sent again only where Redis says that it has not run.
    pub async fn run<T: FromRedisValue>(&self, call: &Invocation<'_>) -> Result<T, StoreError> {
        let value = in_time(async {
            let mut server = self.routes.server_of(call.slot())?;
            let (mut with_code, mut is_asking) = (false, false);
            loop {
                let error = match server.send(call.command(with_code), is_asking).await {
                    Ok(value) => return Ok(value),
                    Err(Failure::Away(error)) => return Err(error),
                    Err(Failure::Answered(error)) => error,
                };
                match error.code() {
                    Some("NOSCRIPT") if !with_code => with_code = true,
                    Some(code @ ("MOVED" | "ASK")) => {
                        let place = Place::of_redirect(error.detail().unwrap_or_default());
                        server =
                            self.routes.follow(&server, place.ok_or_else(|| describe(&error))?)?;
                        is_asking = code == "ASK";
                    }
                    Some("TRYAGAIN") => {
                        tokio::time::sleep(PAUSE_WHILE_KEYS_MOVE).await;
                        (server, is_asking) = (self.routes.server_of(call.slot())?, false);
                    }
                    _ => return Err(describe(&error)),
                }
            }
        });
        T::from_redis_value(value.await?).map_err(|_| StoreError::Damaged("an answer of Redis"))
    }
}
