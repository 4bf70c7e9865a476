use std::sync::Arc;

use arc_swap::ArcSwapOption;
use tokio::sync::watch;

use super::snapshot::Roster;
use crate::StoreError;

/// This node's copy of the roster. Readers take no lock, and each side's writers take turns.
pub(crate) struct Mirror {
    /// Empty once the store is closed.
    roster: ArcSwapOption<Roster>,
    changes: watch::Sender<()>,
}

impl Mirror {
    pub(super) fn new(roster: Roster) -> Self {
        Self { roster: ArcSwapOption::from_pointee(roster), changes: watch::Sender::new(()) }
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
