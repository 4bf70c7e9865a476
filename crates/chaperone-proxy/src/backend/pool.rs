//! Idle HTTP/1.1 connections, kept by the thread that opened them.
//!
//! Pingora's shared pool spawns a task and makes a system call for each reuse. This one takes no
//! lock and does neither.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use pingora_core::protocols::Stream;
use tokio::io::AsyncReadExt;

use crate::socket::Valve;

/// For each backend and thread.
const MAX_IDLE: usize = 256;

struct Idle {
    stream: Stream,
    valve: Arc<Valve>,
    until: Instant,
}

thread_local! {
    static IDLE: RefCell<HashMap<u64, Vec<Idle>>> = RefCell::default();
}

pub(super) fn take(key: u64) -> Option<(Stream, Arc<Valve>)> {
    IDLE.with_borrow_mut(|pools| {
        let pool = pools.get_mut(&key)?;
        let usable =
            std::iter::from_fn(|| pool.pop()).find_map(|mut idle| idle.is_usable().then_some(idle));
        usable.map(|idle| (idle.stream, idle.valve))
    })
}

pub(super) fn put(key: u64, stream: Stream, valve: Arc<Valve>, keep_for: Duration) {
    IDLE.with_borrow_mut(|pools| {
        let pool = pools.entry(key).or_default();
        if pool.len() < MAX_IDLE {
            pool.push(Idle { stream, valve, until: Instant::now() + keep_for });
        }
    });
}

/// Runs on each serving thread.
pub(crate) async fn close_idle_connections() {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        IDLE.with_borrow_mut(|pools| {
            pools.values_mut().for_each(|pool| pool.retain_mut(Idle::is_usable));
            pools.retain(|_, pool| !pool.is_empty());
        });
    }
}

impl Idle {
    /// Anything to read on an idle connection is its end, or bytes that answer no call.
    fn is_usable(&mut self) -> bool {
        let mut probe = [0];
        let read = tokio::task::unconstrained(self.stream.read(&mut probe));
        Instant::now() < self.until && read.now_or_never().is_none()
    }
}
