//! The roster of a store that has been handed over: a copy of its successor's.

use super::mirror::Mirror;
use super::{Row, Write, in_sqlite};
use crate::StoreError;
use crate::embedded::State;
use crate::succession::{OfFiles, Question, Successor};

/// The roster's serial number and its rows, if it has changed.
type News = Option<(u64, Vec<Row>)>;

pub(super) async fn refresh(successor: &Successor, mirror: &Mirror) -> Result<(), StoreError> {
    let mut seen = successor.roster.lock().await;
    if let Some((serial, rows)) =
        successor.ask::<News>(Question::Files(OfFiles::Roster(*seen))).await?
    {
        mirror.publish(mirror.current()?.emptied().with(rows)?);
        *seen = Some(serial);
    }
    Ok(())
}

pub(super) async fn write(
    successor: &Successor,
    mirror: &Mirror,
    write: Write,
) -> Result<bool, StoreError> {
    let was_present = successor.ask(Question::Files(OfFiles::WriteRoster(write))).await?;
    refresh(successor, mirror).await.map(|()| was_present)
}

pub(crate) async fn since(state: &State, seen: Option<u64>) -> Result<News, StoreError> {
    let serial = state.roster.serial();
    if seen == Some(serial) {
        return Ok(None);
    }
    Ok(Some((serial, state.database.run(|connection| in_sqlite::rows(connection)).await?)))
}
