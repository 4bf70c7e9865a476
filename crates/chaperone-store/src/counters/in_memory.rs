//! The embedded side's counters. A decision takes one short lock, and allocates only its answer.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use chaperone_call::Timestamp;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use parking_lot::{Mutex, MutexGuard};

use super::window::Window;
use super::{Admission, Claim, Correction, changes, charges, millis};
use crate::StoreError;
use crate::embedded::State;
use crate::embedded::frame::{Fields, Topic, put_bytes, put_u64};
use crate::embedded::journal::{Journal, Position};

const SHARDS: usize = 64;
const MAX_COUNTERS: usize = 1_000_000;

/// All of a scope's counters are in one shard, so that they change together.
pub(crate) struct Counters {
    shards: Box<[Mutex<Shard>; SHARDS]>,
    hasher: RandomState,
    count: AtomicUsize,
    next_to_sweep: AtomicUsize,
}

#[derive(Default)]
struct Shard {
    windows: HashMap<Box<[u8]>, Window>,
    // Scratch space, kept so that no call allocates it.
    key: Vec<u8>,
    frame: Vec<u8>,
}

pub(super) async fn admit(
    state: &State,
    scope: &str,
    claims: &[Claim<'_>],
) -> Result<Admission, StoreError> {
    state.journal.ready()?;
    let counters = &state.counters;
    let (at, left, position) = {
        let mut shard = counters.shard(scope.as_bytes());
        let now = state.clock.now();
        match shard.judge(scope, claims, now.0) {
            Admission::Admitted { at, left } => {
                (at, left, counters.apply(&mut shard, &state.journal, scope, at, charges(claims))?)
            }
            refused => return Ok(refused),
        }
    };
    if let Err(error) = state.journal.written(position).await {
        // The call will be refused, and a refused call uses up nothing.
        let refunds = charges(claims).map(|c| Correction { reserved: c.actual, actual: 0, ..c });
        counters.apply(
            &mut counters.shard(scope.as_bytes()),
            &state.journal,
            scope,
            at,
            refunds,
        )?;
        return Err(error);
    }
    Ok(Admission::Admitted { at, left })
}

pub(super) async fn settle(
    state: &State,
    scope: &str,
    at: Timestamp,
    corrections: &[Correction<'_>],
) -> Result<(), StoreError> {
    // The money is spent whether or not the disk works, so this does not ask if it is ready.
    let position = {
        let mut shard = state.counters.shard(scope.as_bytes());
        let now = state.clock.now();
        let live = changes(corrections).filter(|change| at.plus(change.window) > now);
        state.counters.apply(&mut shard, &state.journal, scope, at, live)?
    };
    state.journal.written(position).await
}

pub(super) fn used(state: &State, scope: &str, counter: &str, window: Duration) -> u64 {
    let mut shard = state.counters.shard(scope.as_bytes());
    let used = shard.find(scope, counter, window).map_or(0, |w| w.used(state.clock.now().0));
    u64::try_from(used).unwrap_or(u64::MAX)
}

pub(super) async fn reset(
    state: &State,
    scope: &str,
    counter: &str,
    window: Duration,
) -> Result<(), StoreError> {
    state.journal.ready()?;
    let position = {
        let shard = &mut *state.counters.shard(scope.as_bytes());
        if shard.find(scope, counter, window).is_none() {
            return Ok(());
        }
        let position = state.journal.append(Topic::Reset, &shard.key)?;
        shard.windows.remove(shard.key.as_slice());
        state.counters.count.fetch_sub(1, Ordering::Relaxed);
        position
    };
    state.journal.written(position).await
}

impl Counters {
    pub(super) fn new() -> Self {
        Self {
            shards: Box::new(std::array::from_fn(|_| Mutex::default())),
            hasher: RandomState::default(),
            count: AtomicUsize::new(0),
            next_to_sweep: AtomicUsize::new(0),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    /// Puts back stored hits, each a time and an amount.
    pub(super) fn restore(&self, key: &[u8], hits: impl Iterator<Item = (u64, u64)>) -> Option<()> {
        let (span, scope) = read_key(key)?;
        let mut shard = self.shard(scope);
        let window = shard.windows.entry(key.into()).or_insert_with(|| self.new_window(span));
        hits.for_each(|(at, amount)| window.set(at, amount));
        Some(())
    }

    /// Drops the empty counters of one shard, taking the shards in turn.
    pub fn sweep_some(&self, now: Timestamp) {
        let mut shard = self.shard_at(self.next_to_sweep.fetch_add(1, Ordering::Relaxed));
        let before = shard.windows.len();
        shard.windows.retain(|_, window| {
            window.shrink();
            window.used(now.0) > 0
        });
        let after = shard.windows.len();
        shard.windows.shrink_to(4 * after);
        self.count.fetch_sub(before - after, Ordering::Relaxed);
    }

    /// Makes all the changes or none, as one frame. The frame has each hit's new amount, not the
    /// difference, so a checkpoint keeps only the last for each millisecond.
    fn apply<'a>(
        &self,
        shard: &mut Shard,
        journal: &Journal,
        scope: &str,
        at: Timestamp,
        changes: impl Iterator<Item = Correction<'a>>,
    ) -> Result<Position, StoreError> {
        shard.frame.clear();
        for change in changes {
            let held = match shard.find(scope, change.counter, change.window) {
                Some(window) => window.amount_at(at.0),
                None if self.len() < MAX_COUNTERS => 0,
                None => return Err(StoreError::Full("counters")),
            };
            let amount = held.saturating_sub(change.reserved).saturating_add(change.actual);
            put_bytes(&mut shard.frame, &shard.key);
            put_u64(&mut shard.frame, at.0);
            put_u64(&mut shard.frame, amount);
        }
        if shard.frame.is_empty() {
            return Ok(Position::default());
        }
        let position = journal.append(Topic::Hits, &shard.frame)?;
        let mut fields = Fields(&shard.frame);
        while let Some((key, at, amount)) = read_hit(&mut fields) {
            if let Some(window) = shard.windows.get_mut(key) {
                window.set(at, amount);
            } else if let Some((span, _)) = read_key(key) {
                shard.windows.entry(key.into()).or_insert(self.new_window(span)).set(at, amount);
            }
        }
        Ok(position)
    }

    fn new_window(&self, span: u64) -> Window {
        self.count.fetch_add(1, Ordering::Relaxed);
        Window::new(span)
    }

    fn shard(&self, scope: &[u8]) -> MutexGuard<'_, Shard> {
        self.shard_at(self.hasher.hash_one(scope) as usize)
    }

    #[expect(clippy::indexing_slicing, reason = "the index is taken modulo the length")]
    fn shard_at(&self, index: usize) -> MutexGuard<'_, Shard> {
        self.shards[index % SHARDS].lock()
    }
}

impl Shard {
    fn judge(&mut self, scope: &str, claims: &[Claim<'_>], now: u64) -> Admission {
        let mut left = Vec::with_capacity(claims.len());
        let mut first_refused = None;
        let mut retry_after = Duration::ZERO;
        for (index, claim) in claims.iter().enumerate() {
            let mut window = self.find(scope, claim.counter, claim.window);
            let used = window.as_mut().map_or(0, |window| window.used(now));
            let wait = match (claim.room(claims).map(u128::from), window) {
                (Some(room), _) if used <= room => {
                    left.push((room - used) as u64);
                    continue;
                }
                (Some(room), Some(window)) => {
                    Duration::from_millis(window.frees_at(used - room).saturating_sub(now))
                }
                _ => claim.window,
            };
            retry_after = retry_after.max(wait);
            first_refused.get_or_insert((index, u128::from(claim.limit).saturating_sub(used)));
        }
        match first_refused {
            None => Admission::Admitted { at: Timestamp(now), left },
            Some((claim, left)) => Admission::Refused { claim, left: left as u64, retry_after },
        }
    }

    /// Looks a counter up, and leaves its key in `self.key`.
    fn find(&mut self, scope: &str, counter: &str, window: Duration) -> Option<&mut Window> {
        self.key.clear();
        put_u64(&mut self.key, millis(window));
        put_bytes(&mut self.key, scope.as_bytes());
        self.key.extend_from_slice(counter.as_bytes());
        self.windows.get_mut(self.key.as_slice())
    }
}

/// The window and the scope of a counter's key.
pub(super) fn read_key(key: &[u8]) -> Option<(u64, &[u8])> {
    let mut fields = Fields(key);
    Some((fields.u64()?, fields.bytes()?))
}

/// The next key, time and amount of a [`Topic::Hits`] frame.
pub(super) fn read_hit<'a>(fields: &mut Fields<'a>) -> Option<(&'a [u8], u64, u64)> {
    Some((fields.bytes()?, fields.u64()?, fields.u64()?))
}
