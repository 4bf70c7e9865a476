//! Tells the operators when Redis has lost data, or is set up so that it may.

use std::sync::{Arc, Weak};

use chaperone_store::Dangers;
use tokio::sync::watch;

use crate::{Alert, Engine};

impl Engine {
    /// For as long as the engine lives.
    pub fn watch_redis(self: &Arc<Self>) {
        if let Some(dangers) = self.store.dangers() {
            self.background.spawn(keep_watch(Arc::downgrade(self), dangers));
        }
    }

    fn alert_of(&self, now: &Dangers, before: &Dangers) {
        let raise = |name, reason: String| {
            self.alert(&Alert { name, agent_id: None, request_id: None, reason: &reason });
        };
        if let Some(at) = now.lost_at.filter(|_| now.lost_at != before.lost_at)
            && let until = at.plus(self.config().settings.sessions.idle.0)
            && self.clock.now() < until
        {
            let reason = format!(
                "Redis was found to have lost data at {at}. Sessions that it may have lost count \
                 as exposed if they are used before {until}. Rates, budgets, approvals, issued \
                 keys, users and vault secrets may be gone too."
            );
            raise("redis_data_lost", reason);
        }
        if let Some(policy) = now.evicts.as_ref().filter(|_| now.evicts != before.evicts) {
            let reason = format!(
                "Redis has `maxmemory-policy {policy}`, so it may evict limits, sessions and \
                 freezes when it is full. Set it to `noeviction`."
            );
            raise("redis_evicts", reason);
        }
    }
}

async fn keep_watch(engine: Weak<Engine>, mut dangers: watch::Receiver<Dangers>) {
    let mut before = Dangers::default();
    loop {
        let now = dangers.borrow_and_update().clone();
        match engine.upgrade() {
            Some(engine) => engine.alert_of(&now, &before),
            None => return,
        }
        before = now;
        if dangers.changed().await.is_err() {
            return;
        }
    }
}
