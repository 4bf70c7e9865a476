//! The sinks of one log.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chaperone_audit::SigningKey;
use chaperone_engine::Engine;
use chaperone_policy::{Config, SinkSettings};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use tracing::Instrument;

use crate::archive::{Archive, Bucket, Shelf};
use crate::feed::{Feed, Order, Sink};
use crate::otlp::Otlp;
use crate::postgres::{Database, Postgres};
use crate::state::State;
use crate::{FleetPage, FleetSearch, SinkError, Status};

/// How long a shutdown or an upgrade waits for the sinks.
const END_WITHIN: Duration = Duration::from_secs(5);

pub struct Sinks {
    pub(crate) engine: Arc<Engine>,
    /// As it was at the start: a change to `sinks` needs a restart.
    config: Arc<Config>,
    pub(crate) state: State,
    pub(crate) statuses: Mutex<Vec<Status>>,
    /// Held while an erasure is carried out.
    pub(crate) erasing: tokio::sync::Mutex<()>,
    log: OnceLock<String>,
}

/// Dropping it stops the feeding.
pub struct Feeding {
    sinks: Arc<Sinks>,
    feeds: JoinSet<()>,
    _erasures: JoinSet<()>,
    orders: watch::Sender<Order>,
}

impl Sinks {
    /// Enough to search and to erase. Nothing is sent before [`Sinks::feed`].
    pub fn new(engine: Arc<Engine>) -> Arc<Self> {
        Arc::new(Self {
            config: engine.config(),
            state: State::beside(engine.audit().folder()),
            statuses: Mutex::default(),
            erasing: Default::default(),
            log: OnceLock::new(),
            engine,
        })
    }

    /// `key` signs the archives. A sink that is away is no error: it catches up later.
    pub async fn feed(self: &Arc<Self>, key: SigningKey) -> Result<Feeding, SinkError> {
        let mut erasures = JoinSet::new();
        self.applied_erasures()?;
        erasures.spawn(self.clone().follow_erasures().in_current_span());
        let mut feeding = Feeding {
            sinks: self.clone(),
            feeds: JoinSet::new(),
            _erasures: erasures,
            orders: watch::Sender::new(Order::GoOn),
        };
        if self.settings().is_empty() {
            return Ok(feeding);
        }
        let SinkSettings { postgres, otlp, folder, s3 } = self.settings();
        let listed = [
            ("postgres", postgres.is_some(), false),
            ("otlp", otlp.is_some(), false),
            ("folder", folder.is_some(), true),
            ("s3", s3.is_some(), true),
        ];
        // All at once, so that retention waits for those whose cursor is yet to be read.
        *self.statuses.lock() = (listed.into_iter().filter(|(_, is_on, _)| *is_on))
            .map(|(sink, _, is_archive)| Status { sink, is_archive, ..Status::default() })
            .collect();

        let (log, key) = (self.state.log_name().await?, Arc::new(key));
        let (engine, tenant) = (&self.engine, self.tenant());
        let archive = |shelf| Archive::new(shelf, engine.audit(), key.clone(), tenant, &log);
        if let Some(database) = self.database()? {
            feeding.add("postgres", Postgres::new(database, engine.clone(), &log))?;
        }
        if let Some(otlp) = otlp {
            feeding.add("otlp", Otlp::new(otlp, engine.clone(), tenant, &log)?)?;
        }
        if let Some(folder) = folder {
            feeding.add("folder", archive(Shelf::Folder(folder.clone())))?;
        }
        if let Some(s3) = s3 {
            feeding.add("s3", archive(Shelf::Bucket(Box::new(Bucket::new(s3)?))))?;
        }
        _ = self.log.set(log);
        Ok(feeding)
    }

    /// What this log is called in the sinks, if it has any.
    pub fn log_name(&self) -> Option<&str> {
        self.log.get().map(String::as_str)
    }

    /// `None` without PostgreSQL.
    pub async fn search(&self, search: &FleetSearch) -> Result<Option<FleetPage>, SinkError> {
        let Some(database) = self.database()? else { return Ok(None) };
        database.connect().await?.search(search).await.map(Some)
    }

    pub(crate) fn database(&self) -> Result<Option<Database>, SinkError> {
        let postgres = self.settings().postgres.as_ref();
        postgres.map(|postgres| Database::new(postgres, self.tenant())).transpose()
    }

    fn settings(&self) -> &SinkSettings {
        &self.config.settings.sinks
    }

    fn tenant(&self) -> Option<&str> {
        self.config.settings.tenant.as_deref()
    }
}

impl Feeding {
    /// Gives the sinks the last records, as the disk may not outlive this process.
    pub async fn finish(mut self) {
        if self.feeds.is_empty() {
            return;
        }
        let audit = self.sinks.engine.audit().clone();
        let has_archive = self.sinks.statuses().iter().any(|status| status.is_archive);
        let flushed = spawn_blocking(move || {
            audit.flush();
            if has_archive { audit.close_file() } else { Ok(()) }
        });
        if let Ok(Err(error)) = flushed.await {
            tracing::warn!(%error, "the last audit file is not archived");
        }
        self.end(Order::Finish).await;
        for Status { sink, lag, .. } in self.sinks.statuses().iter().filter(|sink| sink.lag > 0) {
            tracing::warn!(sink, lag, "a sink gets its last records at the next start");
        }
    }

    /// Lets the batches under way arrive, so that the next process does not send them again.
    pub async fn halt(&mut self) {
        self.end(Order::Halt).await;
    }

    async fn end(&mut self, order: Order) {
        self.orders.send_replace(order);
        let ended = async { while self.feeds.join_next().await.is_some() {} };
        _ = tokio::time::timeout(END_WITHIN, ended).await;
    }

    fn add(&mut self, name: &'static str, sink: impl Sink) -> Result<(), SinkError> {
        let feed = Feed::new(&self.sinks, name, sink)?;
        self.feeds.spawn(feed.run(self.orders.subscribe()).in_current_span());
        Ok(())
    }
}
