//! The roster in Redis. Each node asks what has changed since the generation that it holds. The
//! answer also tells the time, and whether Redis has lost data.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use chaperone_call::{Clock, Timestamp};
use tokio::sync::{Mutex, watch};

use super::entries::{Entry, Loss};
use super::mending::Mending;
use super::mirror::Mirror;
use super::snapshot::Roster;
use super::{Row, Write};
use crate::link::{self, Invocation, Link, Script};
use crate::node::Node;
use crate::{Dangers, StoreError};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("roster.lua")));

const MAX_AGE_MS: u64 = 1_000;
/// No roster in Redis has this generation, so a node that names it is sent everything.
const UNKNOWN: i64 = -1;
/// A failover may well drop the very last beat, and nothing else.
const FORGIVEN_BEATS: u64 = 1;
const MENDED_AT_ONCE: usize = 200;
const NOTABLE_SKEW: Duration = Duration::from_secs(2);

pub(crate) struct Follower {
    pub mirror: Mirror,
    pub node: Node,
    dangers: watch::Sender<Dangers>,
    /// Held through a refresh, so that an older answer cannot replace a newer one.
    held: Mutex<Held>,
    /// How many refreshes have been sent.
    refreshes: AtomicU64,
    started: Instant,
    /// When the last answered poll becomes too old, counted from `started`.
    stale_at_ms: AtomicU64,
}

#[derive(Default)]
struct Held {
    generation: i64,
    beat: u64,
    read_at: Timestamp,
    /// The refresh that brought it.
    refresh: u64,
    /// Of the link. Another connection may reach another history under the same numbers.
    epoch: Option<u64>,
    /// What is still to be put back after a loss. The mirror stays as it is until then.
    mending: VecDeque<Write>,
    /// When the roster that is being mended was founded. Redis may lose that one too.
    mended: Option<u64>,
}

struct Changes {
    founded: u64,
    founded_at: Timestamp,
    generation: i64,
    beat: u64,
    /// `None` if nothing has changed.
    roster: Option<Roster>,
}

impl Follower {
    pub fn new(node: Node, clock: Clock, dangers: watch::Sender<Dangers>) -> Self {
        Self {
            mirror: Mirror::new(Roster::new(clock)),
            node,
            dangers,
            held: Mutex::default(),
            refreshes: AtomicU64::new(0),
            started: Instant::now(),
            stale_at_ms: AtomicU64::new(0),
        }
    }

    pub fn current(&self) -> Result<Arc<Roster>, StoreError> {
        let stale_at = self.stale_at_ms.load(Ordering::Acquire);
        let roster = self.mirror.current()?;
        if self.elapsed_ms() < stale_at { Ok(roster) } else { Err(StoreError::StaleRoster) }
    }

    /// Callers that wait together share one round trip, so a crowd cannot starve the poll.
    pub async fn refresh(&self, link: &Link) -> Result<(), StoreError> {
        link::in_time(async {
            let too_early = self.refreshes.load(Ordering::SeqCst);
            let mut held = self.held.lock().await;
            while held.refresh <= too_early {
                self.catch_up(link, &mut held).await?;
            }
            Ok(())
        })
        .await
    }

    pub async fn enter<T: Entry>(&self, link: &Link, entry: &T) -> Result<(), StoreError> {
        self.write(link, &Write::entering(entry, false)?).await.map(drop)
    }

    pub(super) async fn write(&self, link: &Link, write: &Write) -> Result<bool, StoreError> {
        link::in_time(async {
            let present = link.run(&writing(link, [write])).await?;
            self.refresh(link).await?;
            Ok(present)
        })
        .await
    }

    /// Either brings the mirror up to date, or finds a loss, which the next round mends.
    async fn catch_up(&self, link: &Link, held: &mut Held) -> Result<(), StoreError> {
        while let writes = &mut held.mending
            && !writes.is_empty()
        {
            link.run::<bool>(&writing(link, writes.iter().take(MENDED_AT_ONCE))).await?;
            writes.drain(..writes.len().min(MENDED_AT_ONCE));
        }
        let refresh = self.refreshes.fetch_add(1, Ordering::SeqCst) + 1;
        let (asked, epoch) = (self.elapsed_ms(), Some(link.routes.epoch()));
        let generation = if epoch == held.epoch { held.generation } else { UNKNOWN };
        let changes = self.changes(link, generation, held.beat).await?;
        if held.mended != Some(changes.founded)
            && let Some(writes) = self.mending(link, held, &changes)?
        {
            (held.mending, held.mended, held.epoch) = (writes.into(), Some(changes.founded), None);
            return Ok(());
        }
        let Changes { founded, generation, beat, roster, .. } = changes;
        self.node.note_founded(founded);
        *held =
            Held { generation, beat, read_at: link.clock.now(), refresh, epoch, ..Held::default() };
        let has_changed = roster.is_some();
        if let Some(roster) = roster {
            Dangers::note_loss(&self.dangers, roster.get::<Loss>(Loss::KEY).map(|loss| loss.at));
            self.mirror.replace(roster);
        }
        self.stale_at_ms.store(asked + MAX_AGE_MS, Ordering::Release);
        // Only now, or whoever wakes could find the roster stale.
        if has_changed {
            self.mirror.announce();
        }
        Ok(())
    }

    async fn changes(&self, link: &Link, since: i64, beat: u64) -> Result<Changes, StoreError> {
        type Raw = (u64, u64, u64, i64, u64, bool, Vec<(String, Option<String>)>);
        let (mut call, asked) = (prepare(link, "changes"), Instant::now());
        call.arg(since).arg(self.node.founded()).arg(beat.saturating_sub(FORGIVEN_BEATS));
        let (micros, founded, founded_at, generation, beat, whole, rows): Raw =
            link.run(&call).await?;
        let skew = link.clock.follow(micros, asked);
        if skew > NOTABLE_SKEW {
            tracing::warn!(
                seconds = skew.as_secs(),
                "this node's clock is not Redis's, which counts"
            );
        }
        let mut roster = None;
        if whole || generation != since {
            let current = self.mirror.current()?;
            let base = if whole { current.emptied() } else { Roster::clone(&current) };
            roster = Some(base.with(rows.into_iter().filter_map(read_row))?);
        }
        Ok(Changes { founded, founded_at: Timestamp(founded_at), generation, beat, roster })
    }

    /// `None` unless Redis has lost something that this node has seen.
    fn mending(
        &self,
        link: &Link,
        held: &Held,
        changes: &Changes,
    ) -> Result<Option<Vec<Write>>, StoreError> {
        let (known, now) = (self.node.founded(), link.clock.now());
        let Some(found) = changes.roster.as_ref().filter(|_| known != 0) else { return Ok(None) };
        let went_back =
            changes.generation < held.generation || changes.beat + FORGIVEN_BEATS < held.beat;
        let (lost_at, remembered_at) = match changes.founded.cmp(&known) {
            // It began anew, perhaps long before this node came back.
            std::cmp::Ordering::Greater => (changes.founded_at, None),
            std::cmp::Ordering::Less => (now, None),
            std::cmp::Ordering::Equal if went_back => (now, Some(held.read_at)),
            std::cmp::Ordering::Equal => return Ok(None),
        };
        let remembered = &*self.mirror.current()?;
        Ok(Some(Mending { remembered, found, lost_at, remembered_at }.writes()))
    }

    fn elapsed_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }
}

fn writing<'w>(link: &Link, writes: impl IntoIterator<Item = &'w Write>) -> Invocation<'static> {
    let mut call = prepare(link, "write");
    for Write { row, expires, only_if_absent } in writes {
        call.arg(format!("{}:{}", row.kind, row.key)).arg(row.json.as_deref().unwrap_or_default());
        call.arg(only_if_absent).arg(expires.map(|time| time.0.to_string()).unwrap_or_default());
    }
    call
}

fn prepare(link: &Link, command: &str) -> Invocation<'static> {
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
