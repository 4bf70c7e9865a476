//! The tables, and the steps from each version of them to the next.

use tokio_postgres::{Client, GenericClient};

use crate::SinkError;

/// A step never changes once it is released. The schema's version is the number that have run.
const MIGRATIONS: [&str; 1] = [include_str!("migration-1.sql")];

/// Nodes that start together take turns, and each step is done whole or not at all.
pub(super) async fn migrate(client: &mut Client) -> Result<(), SinkError> {
    let transaction = client.transaction().await?;
    let lock = "SELECT pg_advisory_xact_lock(hashtext('chaperone schema'), 0)";
    transaction.batch_execute(lock).await?;
    let look = "SELECT to_regclass('chaperone_schema') IS NOT NULL,
        current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII')";
    let found = transaction.query_one(look, &[]).await?;
    if !found.try_get::<_, bool>(1)? {
        return Err(SinkError::Config("the database's encoding must be UTF8"));
    }
    let done = if found.try_get(0)? { version(&transaction).await? } else { 0 };
    for (step, number) in MIGRATIONS.iter().zip(1_i32..).skip(done) {
        transaction.batch_execute(step).await?;
        let note = "INSERT INTO chaperone_schema (version) VALUES ($1)";
        transaction.execute(note, &[&number]).await?;
    }
    Ok(transaction.commit().await?)
}

/// An error if a later build has changed the tables.
pub(super) async fn version(client: &impl GenericClient) -> Result<usize, SinkError> {
    let ask = "SELECT coalesce(max(version), 0) FROM chaperone_schema";
    let found = client.query_one(ask, &[]).await?.try_get::<_, i32>(0)?.unsigned_abs();
    if found as usize > MIGRATIONS.len() {
        let (what, known) = ("the PostgreSQL schema".into(), MIGRATIONS.len() as u64);
        return Err(SinkError::Newer { what, found: found.into(), known });
    }
    Ok(found as usize)
}
