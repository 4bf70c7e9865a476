//! The roster in Redis. Each node asks what has changed since the generation that it holds.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use chaperone_call::Clock;
use redis::{Script, ScriptInvocation};
use tokio::sync::Mutex;

use super::mirror::Mirror;
use super::snapshot::Roster;
use super::{Row, Write};
use crate::StoreError;
use crate::link::{self, Link};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| link::script(include_str!("roster.lua")));

const MAX_AGE_MS: u64 = 1_000;

/// No roster in Redis has this generation, so a node that holds it is sent everything.
const UNKNOWN: i64 = -1;

/// The generation, whether the rows are the whole roster, and each row's field and JSON.
type Changes = (i64, bool, Vec<(String, Option<String>)>);

pub(crate) struct Follower {
    pub mirror: Mirror,
    /// Held through a refresh, so that an older answer cannot replace a newer one.
    held: Mutex<Held>,
    /// How many refreshes have been sent.
    refreshes: AtomicU64,
    started: Instant,
    /// When the last answered poll was sent, counted from `started`.
    confirmed_ms: AtomicU64,
}

struct Held {
    generation: i64,
    /// The refresh that brought it.
    refresh: u64,
}

impl Follower {
    pub fn new(clock: Clock) -> Self {
        Self {
            mirror: Mirror::new(Roster::new(clock)),
            held: Mutex::new(Held { generation: UNKNOWN, refresh: 0 }),
            refreshes: AtomicU64::new(0),
            started: Instant::now(),
            confirmed_ms: AtomicU64::new(0),
        }
    }

    pub(super) fn current(&self) -> Result<Arc<Roster>, StoreError> {
        let confirmed = self.confirmed_ms.load(Ordering::Acquire);
        let roster = self.mirror.current()?;
        let fresh = self.elapsed_ms().saturating_sub(confirmed) <= MAX_AGE_MS;
        if fresh { Ok(roster) } else { Err(StoreError::StaleRoster) }
    }

    /// A new connection may reach a server with another history under the same numbers.
    pub async fn start_over(&self) {
        self.held.lock().await.generation = UNKNOWN;
    }

    /// Callers that wait together share one round trip, so a crowd cannot starve the poll.
    pub async fn refresh(&self, link: &Link) -> Result<(), StoreError> {
        link::in_time(async {
            let too_early = self.refreshes.load(Ordering::SeqCst);
            let mut held = self.held.lock().await;
            if held.refresh > too_early {
                return Ok(());
            }
            let refresh = self.refreshes.fetch_add(1, Ordering::SeqCst) + 1;
            let asked = self.elapsed_ms();
            let mut call = prepare(link, "changes");
            let (generation, whole, rows): Changes = link.run(call.arg(held.generation)).await?;
            let changed = generation != held.generation;
            if changed {
                let current = self.mirror.current()?;
                let base = if whole { current.emptied() } else { Roster::clone(&current) };
                self.mirror.replace(base.with(rows.into_iter().filter_map(read_row))?);
            }
            *held = Held { generation, refresh };
            self.confirmed_ms.store(asked, Ordering::Release);
            // Only now, or whoever wakes could find the roster stale.
            if changed {
                self.mirror.announce();
            }
            Ok(())
        })
        .await
    }

    pub(super) async fn write(&self, link: &Link, write: Write) -> Result<bool, StoreError> {
        let Write { row, expires, only_if_absent } = write;
        let mut call = prepare(link, if row.json.is_some() { "enter" } else { "strike" });
        call.arg(format!("{}:{}", row.kind, row.key));
        if let Some(json) = row.json {
            call.arg(json).arg(only_if_absent).arg(expires.map(|time| time.0));
        }
        link::in_time(async {
            let present = link.run(&call).await?;
            self.refresh(link).await?;
            Ok(present)
        })
        .await
    }

    fn elapsed_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }
}

fn prepare(link: &Link, command: &str) -> ScriptInvocation<'static> {
    let mut call = link.prepare(&SCRIPT, command);
    for part in ["entries", "by-expiry", "changed"] {
        call.key(link.key("roster", "all", part));
    }
    call
}

fn read_row((field, json): (String, Option<String>)) -> Option<Row> {
    let (kind, key) = field.split_once(':')?;
    Some(Row { kind: kind.to_owned(), key: key.to_owned(), json })
}
