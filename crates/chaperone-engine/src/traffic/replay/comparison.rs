//! How the verdicts of two policies differ over many calls.

use chaperone_call::Timestamp;
use chaperone_policy::Operation;
use serde::{Deserialize, Serialize};

use crate::{Entry, Ruling};

/// Past this many kinds of change, a new kind shows only in the totals.
const MAX_CHANGES: usize = 1000;

/// One call under two policies. It holds no params.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Compared {
    pub at: Timestamp,
    pub request_id: String,
    pub agent_id: String,
    pub operation: String,
    pub before: Ruling,
    pub after: Ruling,
}

/// Calls that changed in the same way, with the latest of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    pub calls: u64,
    #[serde(flatten)]
    pub latest: Compared,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Comparison {
    pub calls: u64,
    /// Also counts a change between `allowed` and `shadowed`, which no agent would notice.
    pub changed: u64,
    /// Calls that went through and would not, or were held and would be refused.
    pub stricter: u64,
    pub looser: u64,
    /// In the order in which each was first seen.
    pub changes: Vec<Change>,
}

impl Compared {
    pub(super) fn new(entry: &Entry, operation: &Operation, before: Ruling, after: Ruling) -> Self {
        Self {
            at: entry.at,
            request_id: entry.request_id.clone(),
            agent_id: entry.agent.clone(),
            operation: operation.shown_name().into(),
            before,
            after,
        }
    }

    /// The ruling whose reason explains the change: the stricter of the two.
    pub fn cause(&self) -> &Ruling {
        if self.after.outcome > self.before.outcome { &self.after } else { &self.before }
    }

    fn is_like(&self, other: &Self) -> bool {
        let kind = |own: &Self| (own.before.outcome, own.after.outcome, own.cause().blocked_by);
        kind(self) == kind(other)
            && (&self.operation, &self.agent_id, &self.cause().rule)
                == (&other.operation, &other.agent_id, &other.cause().rule)
    }
}

impl Comparison {
    pub fn add(&mut self, call: Compared) {
        self.calls += 1;
        let (before, after) = (call.before.outcome, call.after.outcome);
        if before == after {
            return;
        }
        self.changed += 1;
        self.stricter += u64::from(after > before && !after.goes_through());
        self.looser += u64::from(after < before && !before.goes_through());
        let has_room = self.changes.len() < MAX_CHANGES;
        match self.changes.iter_mut().find(|change| change.latest.is_like(&call)) {
            Some(change) => *change = Change { calls: change.calls + 1, latest: call },
            None if has_room => self.changes.push(Change { calls: 1, latest: call }),
            None => {}
        }
    }
}
