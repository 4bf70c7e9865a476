use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use arc_swap::ArcSwapOption;
use tokio::sync::watch;

use super::snapshot::Roster;
use crate::StoreError;

/// This node's copy of the roster. Readers take no lock, and each side's writers take turns.
pub(crate) struct Mirror {
    /// Empty once the store is closed.
    roster: ArcSwapOption<Roster>,
    changes: watch::Sender<()>,
    /// Counts changes from a random start, so that no two processes give the same number.
    serial: AtomicU64,
}

impl Mirror {
    pub(super) fn new(roster: Roster) -> Self {
        Self {
            roster: ArcSwapOption::from_pointee(roster),
            changes: watch::Sender::new(()),
            serial: AtomicU64::new(rand::random()),
        }
    }

    pub(super) fn serial(&self) -> u64 {
        self.serial.load(SeqCst)
    }

    pub fn current(&self) -> Result<Arc<Roster>, StoreError> {
        self.roster.load_full().ok_or(StoreError::Closed)
    }

    pub(super) fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub(super) fn publish(&self, roster: Roster) {
        self.replace(roster);
        self.announce();
    }

    pub(super) fn replace(&self, roster: Roster) {
        let roster = Arc::new(roster);
        self.roster.rcu(|open| open.as_ref().map(|_| Arc::clone(&roster)));
    }

    pub(super) fn announce(&self) {
        self.serial.fetch_add(1, SeqCst);
        self.changes.send_replace(());
    }

    pub fn drop_expired(&self) {
        if let Some(roster) = self.current().ok().and_then(|roster| roster.without_expired()) {
            self.publish(roster);
        }
    }

    pub fn close(&self) {
        self.roster.store(None);
    }
}
