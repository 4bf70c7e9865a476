//! Room for calls in flight and for the bodies that they hold, shared out among the agents.
//!
//! An agent gets more only while it holds no more than would stay free. So one alone can take about
//! half, two a third each, and an agent that holds nothing still finds room.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use chaperone_call::{Control, Refusal};
use chaperone_policy::Limits;
use parking_lot::Mutex;

use crate::failure::Failure;

/// A body up to this size is covered by its call's seat.
const SMALL: usize = 16 << 10;
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct Room {
    calls: Mutex<Shares>,
    bytes: Mutex<Shares>,
    names: RandomState,
}

/// What each agent holds of one thing.
#[derive(Default)]
struct Shares {
    total: usize,
    by_agent: HashMap<u64, usize>,
}

/// One call's place. Dropping it gives back all that the call held.
pub(crate) struct Seat {
    room: Arc<Room>,
    agent: u64,
    most_bytes: usize,
    patience: Duration,
    /// Only the call's own task changes these.
    bytes: AtomicUsize,
    is_relaying: AtomicBool,
}

impl Shares {
    /// Raises what one call holds from `held` to `wanted`.
    fn grow(&mut self, agent: u64, (held, wanted): (usize, usize), limit: usize) -> bool {
        let own = self.by_agent.get(&agent).copied().unwrap_or(0) - held;
        let others = self.total - held;
        let left = limit.checked_sub(others.saturating_add(wanted));
        // A call that is alone fits at any size, or the limits on one body would not be true.
        let fits = others == 0 || left.is_some_and(|left| own <= left);
        if fits {
            self.total = others + wanted;
            self.by_agent.insert(agent, own + wanted);
        }
        fits
    }

    fn give_back(&mut self, agent: u64, amount: usize) {
        self.total -= amount;
        match self.by_agent.get_mut(&agent) {
            Some(own) if *own > amount => *own -= amount,
            _ => _ = self.by_agent.remove(&agent),
        }
    }
}

impl Room {
    pub fn seat(self: &Arc<Self>, agent: impl Hash, limits: &Limits) -> Result<Seat, Refusal> {
        let agent = self.names.hash_one(agent);
        if !self.calls.lock().grow(agent, (0, 1), limits.calls) {
            return Err(overloaded("this agent's share of limits.calls is in use"));
        }
        Ok(Seat {
            room: self.clone(),
            agent,
            most_bytes: limits.bodies.0,
            patience: limits.request_timeout.0,
            bytes: 0.into(),
            is_relaying: false.into(),
        })
    }
}

impl Seat {
    pub fn hold_request(&self, bytes: usize) -> Result<(), Refusal> {
        let refusal = || overloaded("this agent's share of limits.bodies is in use");
        self.hold(bytes).then_some(()).ok_or_else(refusal)
    }

    /// For an answer of which `bytes` have been read. Its call has been made, so it waits for room.
    pub async fn hold_answer(&self, bytes: usize) -> Result<(), Failure> {
        if self.is_relaying.load(Relaxed) || self.hold(bytes) {
            return Ok(());
        }
        let started = Instant::now();
        while started.elapsed() < self.patience {
            Box::pin(tokio::time::sleep(LOOK_EVERY)).await;
            if self.hold(bytes) {
                return Ok(());
            }
        }
        Err(Failure::NoRoom)
    }

    /// From now on, each piece of the answer is passed on before the next is read.
    pub fn begin_relaying(&self) {
        self.is_relaying.store(true, Relaxed);
    }

    /// For a call that has dropped its request's body.
    pub fn let_go(&self) {
        if let bytes @ 1.. = self.bytes.swap(0, Relaxed) {
            self.room.bytes.lock().give_back(self.agent, bytes);
        }
    }

    fn hold(&self, bytes: usize) -> bool {
        let held = self.bytes.load(Relaxed);
        if bytes <= held.max(SMALL) {
            return true;
        }
        let fits = self.room.bytes.lock().grow(self.agent, (held, bytes), self.most_bytes);
        if fits {
            self.bytes.store(bytes, Relaxed);
        }
        fits
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.room.calls.lock().give_back(self.agent, 1);
        self.let_go();
    }
}

pub(crate) fn overloaded(cause: &str) -> Refusal {
    let refusal = Refusal::new(Control::Unavailable, format!("Chaperone is overloaded: {cause}"));
    Refusal { retry_after: Some(Duration::from_secs(1)), ..refusal }
}
