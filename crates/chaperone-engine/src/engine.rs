//! What every call shares.

use std::sync::Arc;

use arc_swap::ArcSwap;
use chaperone_audit::Audit;
use chaperone_call::{Clock, Control, Refusal};
use chaperone_policy::Config;
use chaperone_store::{SessionLimits, Store, StoreError};
use chaperone_telemetry::LazyClient;
use secrecy::SecretString;
use tokio::runtime::Handle;
use tokio::sync::OnceCell;

use crate::approvals::Webhooks;
use crate::baseline::Baselines;
use crate::controls::risk::Judges;
use crate::credentials::Credentials;
use crate::inspection::Inspector;
use crate::monitoring::addresses::Addresses;
use crate::monitoring::alert::Raised;
use crate::monitoring::pulse::Pulse;
use crate::monitoring::stats::Stats;
use crate::monitoring::{Monitoring, count_store_error};
use crate::shadow::WaivedCounts;
use crate::sign_in::providers::KeySets;
use crate::tokens::Signers;
use crate::tools::Listed;
use crate::traffic::Copies;
use crate::traffic::candidate::Differences;
use crate::traffic::recording::Written;

pub struct Engine {
    config: ArcSwap<Config>,
    pub(crate) store: Store,
    pub(crate) audit: Audit,
    pub(crate) clock: Clock,
    pub(crate) stats: Stats,
    pub(crate) waived: WaivedCounts,
    pub(crate) copies: Copies,
    pub(crate) written: Written,
    pub(crate) compared: Differences,
    pub(crate) inspector: Inspector,
    pub(crate) pulse: Pulse,
    pub(crate) webhooks: Webhooks,
    pub(crate) listed: Listed,
    pub(crate) addresses: Addresses,
    pub(crate) baselines: Baselines,
    pub(crate) judges: Judges,
    pub(crate) raised: Raised,
    pub(crate) credentials: Credentials,
    pub(crate) signers: Signers,
    pub(crate) key_sets: KeySets,
    pub(crate) generated_vault_key: OnceCell<SecretString>,
    /// For work that no call waits on, so that it stays off the threads that serve calls.
    pub(crate) background: Handle,
    pub(crate) monitoring: Monitoring,
    client: LazyClient,
}

impl Engine {
    /// Background work goes to the runtime that this is called on.
    pub fn new(config: Arc<Config>, store: Store, audit: Audit, clock: Clock) -> Arc<Self> {
        let client = LazyClient::default();
        let monitoring = Monitoring::start(&client, &clock);
        let engine = Self {
            config: ArcSwap::new(config.clone()),
            store,
            audit,
            clock,
            stats: Stats::default(),
            waived: WaivedCounts::default(),
            copies: Copies::default(),
            written: Written::default(),
            compared: Differences::default(),
            inspector: Inspector::default(),
            pulse: Pulse::default(),
            webhooks: Webhooks::default(),
            listed: Listed::default(),
            addresses: Addresses::default(),
            baselines: Baselines::default(),
            judges: Judges::default(),
            raised: Raised::default(),
            credentials: Credentials::default(),
            signers: Signers::default(),
            key_sets: KeySets::default(),
            generated_vault_key: OnceCell::new(),
            background: Handle::current(),
            monitoring,
            client,
        };
        engine.replace_config(config);
        Arc::new(engine)
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    /// Calls in flight keep the config that they began with.
    pub fn replace_config(&self, config: Arc<Config>) {
        let sessions = config.settings.sessions;
        self.store.limit_sessions(SessionLimits {
            memory: sessions.memory.0,
            idle: sessions.idle.0,
            cache: sessions.cache.0,
        });
        self.config.store(config);
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn audit(&self) -> &Audit {
        &self.audit
    }

    /// The latest decisions as JSON, newest first.
    pub fn events(&self, limit: usize) -> Vec<String> {
        self.audit.recent(limit)
    }

    /// Why this node should be sent no calls, if it should not.
    pub fn hindrance(&self) -> Option<&'static str> {
        match (self.store.is_ready(), self.audit.is_ready()) {
            (false, _) => Some("the store is unavailable"),
            (_, false) => Some("the audit log cannot be written"),
            _ => None,
        }
    }

    pub async fn close(&self) {
        self.audit.close();
        if let Some(recording) = self.copies.recording.get() {
            recording.drain().await;
        }
        self.end_candidate().await;
        self.save_baselines().await;
        self.store.close().await;
        self.monitoring.flush().await;
    }

    /// For the services that the config names: webhooks, identity providers, token endpoints.
    pub fn client(&self) -> Result<&reqwest::Client, String> {
        self.client.get()
    }
}

/// The cause goes to the operator's log. The agent learns only that the store is down.
pub(crate) fn store_down(error: StoreError) -> Refusal {
    tracing::error!(%error, "the store is unavailable");
    count_store_error();
    Refusal::new(Control::Unavailable, "the store that this decision needs is unavailable")
}
