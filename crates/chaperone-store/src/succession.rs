//! An embedded store that has been handed over in an upgrade.
//!
//! The old process still has calls in flight. It puts each of their questions to the store of the
//! new one, so that both count on the same counters and see the same sessions and freezes.

mod answering;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst, fence};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chaperone_call::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use crate::roster::Write;
use crate::store::Side;
use crate::{Claim, Correction, Store, StoreError, roster};

/// Longer than a new process may take to open the store, and the old one to take it back.
const MAX_WAIT: Duration = Duration::from_secs(90);
const ROSTER_EVERY: Duration = Duration::from_millis(100);

/// Carries each question to [`Store::answer`] in the new process, and brings back what that gives.
type Line = mpsc::Sender<(Value, oneshot::Sender<Result<Value, String>>)>;

/// A new build must answer the questions of the last one, so variants are only ever added.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Question {
    Admit { scope: String, claims: Vec<Amounts> },
    Settle { scope: String, at: Timestamp, corrections: Vec<Amounts> },
    Used(String, String, Duration),
    Reset(String, String, Duration),
    Record(String, String),
    PutRecord { table: String, key: String, value: String, expires: u64, expect: Option<u64> },
    DeleteRecord(String, String),
    Records(String, usize),
    Files(OfFiles),
}

/// Questions that have no method of the store to answer them.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum OfFiles {
    /// Gives the whole roster, unless its serial number is still this one.
    Roster(Option<u64>),
    WriteRoster(Write),
    Session(String, [u8; 16]),
    /// With the marks that the session must never have all of.
    Note(String, [u8; 16], String, Vec<String>),
}

/// A counter and its window, with a claim's limit and amount or a correction's two amounts.
type Amounts = (String, Duration, u64, u64);

#[derive(Default)]
pub(crate) struct Succession {
    successor: OnceLock<Successor>,
    /// Work that has begun on this process's own files.
    begun: AtomicUsize,
}

pub(crate) struct Successor {
    line: Line,
    /// The serial number of the roster that this process has from it.
    pub roster: tokio::sync::Mutex<Option<u64>>,
}

/// Holds a hand-over off.
pub(crate) struct Begun<'a>(&'a AtomicUsize);

/// Opens a method of the store. After a hand-over, it returns what the successor makes of it.
macro_rules! unless_handed_over {
    ($store:ident, |$successor:ident| $elsewhere:expr) => {
        let _begun = match $store.begin() {
            Ok(begun) => begun,
            Err($successor) => return Box::pin($elsewhere).await,
        };
    };
}
pub(crate) use unless_handed_over;

impl Store {
    /// Lets go of the files. What is asked from now on waits on `line`. A store on Redis has
    /// nothing to let go of, and keeps its connection.
    pub async fn hand_over(&self, line: Line) {
        let Side::Embedded(embedded) = self.side() else { return };
        _ = embedded.succession.successor.set(Successor { line, roster: None.into() });
        fence(SeqCst);
        while embedded.succession.begun.load(SeqCst) > 0 {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        embedded.close().await;
        tokio::spawn(follow_roster(self.clone(), Arc::clone(&embedded.roster)));
    }

    pub(crate) fn begin(&self) -> Result<Option<Begun<'_>>, &Successor> {
        let Side::Embedded(embedded) = self.side() else { return Ok(None) };
        let Succession { successor, begun } = &embedded.succession;
        begun.fetch_add(1, SeqCst);
        let begun = Begun(begun);
        successor.get().map_or(Ok(Some(begun)), Err)
    }
}

/// A roster that can no longer be followed is closed, so that calls are refused.
async fn follow_roster(store: Store, mirror: Arc<roster::mirror::Mirror>) {
    while store.refresh_roster().await.is_ok() {
        tokio::time::sleep(ROSTER_EVERY).await;
    }
    mirror.close();
}

impl Succession {
    pub fn has_happened(&self) -> bool {
        self.successor.get().is_some()
    }
}

impl Successor {
    pub async fn ask<T: DeserializeOwned>(&self, question: Question) -> Result<T, StoreError> {
        let asking = async {
            let (reply, answer) = oneshot::channel();
            self.line.send((serde_json::to_value(question).ok()?, reply)).await.ok()?;
            answer.await.ok()
        };
        let answer = tokio::time::timeout(MAX_WAIT, asking).await.ok().flatten();
        let answer = answer.unwrap_or_else(|| Err("it does not answer".into()));
        serde_json::from_value(answer.map_err(StoreError::Successor)?)
            .map_err(|_| StoreError::Successor("its answer cannot be read".into()))
    }
}

impl Question {
    pub fn admit(scope: &str, claims: &[Claim<'_>]) -> Self {
        let amounts = claims.iter().map(|c| (c.counter.into(), c.window, c.limit, c.amount));
        Self::Admit { scope: scope.into(), claims: amounts.collect() }
    }

    pub fn settle(scope: &str, at: Timestamp, corrections: &[Correction<'_>]) -> Self {
        let amounts =
            corrections.iter().map(|c| (c.counter.into(), c.window, c.reserved, c.actual));
        Self::Settle { scope: scope.into(), at, corrections: amounts.collect() }
    }
}

impl Drop for Begun<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}
