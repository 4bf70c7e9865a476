//! Records as rows in PostgreSQL, which many nodes and tenants may share.

mod connection;
mod rows;
mod schema;
mod search;

use std::collections::HashSet;
use std::sync::Arc;

use chaperone_call::Timestamp;
use chaperone_engine::Engine;

use crate::SinkError;
use crate::feed::{Delivered, Sink};
use crate::follow::Batches;
use crate::state::Cursor;
use connection::Connection;
pub(crate) use connection::Database;
pub use search::{FleetPage, FleetSearch};

pub(crate) struct Postgres {
    database: Database,
    engine: Arc<Engine>,
    log: String,
    /// Any failure ends it.
    visit: Option<Visit>,
}

/// What holds for as long as one connection does.
struct Visit {
    connection: Connection,
    /// The database's own word counts, as it may have been put back to an earlier state.
    cursor: Cursor,
    batches: Batches,
    erased: HashSet<(String, Timestamp)>,
}

impl Postgres {
    pub fn new(database: Database, engine: Arc<Engine>, log: &str) -> Self {
        Self { database, engine, log: log.into(), visit: None }
    }

    async fn begin(&self) -> Result<Visit, SinkError> {
        let connection = self.database.connect().await?;
        let cursor = connection.cursor(&self.log).await?;
        Ok(Visit { connection, cursor, batches: Batches::default(), erased: HashSet::new() })
    }
}

impl Sink for Postgres {
    fn place(&self) -> String {
        self.database.place()
    }

    async fn deliver(&mut self, known: &Cursor) -> Result<Option<Delivered>, SinkError> {
        let mut visit = match self.visit.take().filter(|visit| visit.connection.is_open()) {
            Some(visit) => visit,
            None => self.begin().await?,
        };
        // Without the store they wait for a later round, which also deletes what this one adds.
        let mut erasures = self.engine.erasures().unwrap_or_default();
        erasures.retain(|one| visit.erased.insert((one.user_digest.clone(), one.through)));
        if !erasures.is_empty() {
            visit.connection.erase(&erasures).await?;
        }
        let (batch, lost) = visit.batches.next(self.engine.audit().folder(), &visit.cursor).await?;
        if let Some(last) = batch.last() {
            visit.connection.insert(&self.log, &batch).await?;
            (visit.cursor.seq, visit.cursor.hash) = (last.seq, last.hash().into());
        }
        let Cursor { seq, hash, .. } = self.visit.insert(visit).cursor.clone();
        Ok((hash != known.hash).then_some(Delivered { seq, hash, lost }))
    }
}
