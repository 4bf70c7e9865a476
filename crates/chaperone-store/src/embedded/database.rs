//! SQLite, kept off the threads that serve calls.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use chaperone_call::Timestamp;
use rusqlite::Connection;
use tokio::sync::Mutex;

use crate::{StoreError, counters, records, roster, sessions};

const FORMAT: u32 = 1;
const MAX_WAIT: Duration = Duration::from_secs(5);

const SCHEMA: &[&str] = &[
    super::checkpoint::SCHEMA,
    counters::in_sqlite::SCHEMA,
    records::in_sqlite::SCHEMA,
    roster::in_sqlite::SCHEMA,
    sessions::in_sqlite::SCHEMA,
];

pub(super) fn open(path: &Path) -> Result<Connection, StoreError> {
    // SQLite gives its other files the mode of this one.
    drop(super::open_private(path)?);
    let mut connection = Connection::open(path)?;
    let found = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if found > FORMAT {
        return Err(StoreError::NewerFormat { what: "the store's database", found, known: FORMAT });
    }
    // FULL, because a checkpoint deletes the journal that it has read.
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA journal_size_limit = 16777216; PRAGMA secure_delete = FAST;",
    )?;
    let transaction = connection.transaction()?;
    SCHEMA.iter().try_for_each(|tables| transaction.execute_batch(tables))?;
    transaction.pragma_update(None, "user_version", FORMAT)?;
    transaction.commit()?;
    Ok(connection)
}

/// SQLite's integers are signed. A time too late for them is as good as never.
pub(crate) fn sql_time(time: Timestamp) -> i64 {
    i64::try_from(time.0).unwrap_or(i64::MAX)
}

/// The one connection. Work takes its turn, so it needs no transaction to read and then write.
pub(crate) struct Database(Arc<Mutex<Option<Connection>>>);

impl Database {
    pub fn new(connection: Connection) -> Self {
        Self(Arc::new(Mutex::new(Some(connection))))
    }

    /// Runs `work` on the blocking pool. Once begun it finishes, even if the caller has left.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        let turn = tokio::time::timeout(MAX_WAIT, Arc::clone(&self.0).lock_owned()).await;
        let mut turn = turn.map_err(|_| StoreError::Database("it is too busy".into()))?;
        let task = tokio::task::spawn_blocking(move || match turn.as_mut() {
            Some(connection) => work(connection),
            None => Err(StoreError::Closed),
        });
        task.await.map_err(|_| StoreError::Closed)?
    }

    /// For the upkeep thread, which has no runtime.
    pub(super) fn run_here<T>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        work(self.0.blocking_lock().as_mut().ok_or(StoreError::Closed)?)
    }

    pub(super) fn close(&self) {
        self.0.blocking_lock().take();
    }
}
