//! A server may answer a call with a question, and the client then repeats the call with the
//! answer. The repeat meets every control again, but the approval of the first round covers it.

use std::time::Duration;

use chaperone_call::{Control, Refusal};
use chaperone_policy::{Rate, Span};
use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::claims::{Entry, Unit};
use crate::engine::store_down;
use crate::{Engine, Permit};

/// The table's name carries the format's version.
const TABLE: &str = "mcp-rounds-1";
/// The official clients give up after as many.
const MAX_ROUNDS: u32 = 10;
/// A person may be the one who answers.
const LIFE: Duration = Duration::from_secs(15 * 60);

/// One sending of an approved call.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Round {
    pub approval: String,
    number: u32,
    /// The call's fingerprint, without the answers and the state that a repeat adds.
    call: String,
}

impl Round {
    pub fn of(case: &Case<'_>) -> Option<Self> {
        let first = || {
            let approval = case.approval.as_ref()?.id.clone();
            Some(Self { approval, number: 0, call: case.fingerprint_with(&[]) })
        };
        case.round.clone().or_else(first)
    }

    /// A round is used once because only one call can take this counter.
    pub fn claim(&self) -> Entry {
        Entry {
            counter: format!("{} round {}", self.approval, self.number).into(),
            rate: Rate { limit: 1, window: Span(LIFE) },
            unit: Unit::Calls,
            amount: 1,
            explain: |_, _| Refusal::new(Control::Approval, "the approval has been used"),
        }
    }
}

impl Engine {
    /// Lets an approved call be repeated once, with the `state` that its server gave.
    pub async fn expect_repeat(&self, permit: &Permit, state: &str) -> Result<(), Refusal> {
        let Some(round) = permit.round.clone().filter(|round| round.number < MAX_ROUNDS) else {
            return Ok(());
        };
        let key = key(&round.call, state);
        let next = serde_json::json!(Round { number: round.number + 1, ..round }).to_string();
        let earlier = self.store.record(TABLE, &key).await.map_err(store_down)?;
        let (expires, version) = (self.clock.now().plus(LIFE), earlier.map(|it| it.version));
        self.store.put_record(TABLE, &key, &next, expires, version).await.map_err(store_down)?;
        Ok(())
    }

    /// The round that a held call is, if its server asked for it and it has not been sent yet.
    pub(crate) async fn expected_round(&self, case: &Case<'_>) -> Result<Option<Round>, Refusal> {
        let Some(state) = case.mcp.repeats else { return Ok(None) };
        let key = key(&case.fingerprint_with(&[]), state);
        let record = self.store.record(TABLE, &key).await.map_err(store_down)?;
        let Some(round) = record.and_then(|it| serde_json::from_str::<Round>(&it.value).ok())
        else {
            return Ok(None);
        };
        let counter = round.claim().counter;
        let used =
            self.store.used(&case.caller.agent.id, &counter, LIFE).await.map_err(store_down)?;
        Ok((used == 0).then_some(round))
    }
}

fn key(call: &str, state: &str) -> String {
    blake3::hash([call, state].concat().as_bytes()).to_hex().to_string()
}
