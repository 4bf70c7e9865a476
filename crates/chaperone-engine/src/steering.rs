//! What operators do to a running engine. Each change names who made it, and is recorded.

pub(crate) mod erasure;
pub(crate) mod freeze;
pub(crate) mod history;
pub(crate) mod keys;
pub(crate) mod users;

use chaperone_audit::Kind;
use chaperone_call::{Timestamp, shown};
use chaperone_store::StoreError;
use serde::Serialize;

use crate::Engine;

/// Who made a change: a person, or the rule that made it for them.
#[derive(Clone, Debug)]
pub struct Operator {
    pub name: String,
}

#[derive(Debug, thiserror::Error)]
pub enum SteeringError {
    #[error("there is no {0} {1}")]
    Unknown(&'static str, String),
    /// The thing is no longer in a state to take this action.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Invalid(String),
    #[error("the store is unavailable: {0}")]
    Store(#[from] StoreError),
}

impl Operator {
    pub fn named(name: &str) -> Self {
        Self { name: name.into() }
    }
}

impl SteeringError {
    pub(crate) fn unknown(what: &'static str, name: &str) -> Self {
        Self::Unknown(what, shown(name).into())
    }
}

#[derive(Serialize)]
struct Change<'a, D> {
    timestamp: Timestamp,
    action: &'a str,
    by: &'a str,
    #[serde(flatten)]
    details: D,
}

impl Engine {
    /// Puts a change into the audit log. `details` is an object.
    ///
    /// The change stands even if the log is down: a full disk must not disable the kill switch.
    pub async fn record_change(&self, by: &Operator, action: &str, details: impl Serialize) {
        let change = Change { timestamp: self.clock.now(), action, by: &by.name, details };
        let written = match self.audit.append(Kind::Admin, &change) {
            Ok(receipt) => self.audit.written(receipt).await,
            Err(error) => Err(error),
        };
        match written {
            Ok(()) => tracing::info!(action, by = by.name, "changed"),
            Err(error) => {
                tracing::error!(action, by = by.name, %error, "changed, but not recorded")
            }
        }
    }
}
