//! Copied traffic, put through the controls of another policy on an engine that is thrown away.
//!
//! That engine has its own sessions and counters, and takes its time from the traffic. It sends
//! nothing, asks nobody, and needs no credential.

mod comparison;
mod rerouting;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use chaperone_call::{Refusal, Spend, Timestamp};
use chaperone_policy::{Config, Operation};
use foldhash::HashMap;

use crate::case::{Case, Purpose, operation_of};
use crate::claims::Charge;
use crate::controls::approval;
use crate::{Caller, Entry, Event, Fate, Reading, RecordedCall, Ruling, Scratch};
pub use comparison::{Change, Compared, Comparison};
pub use rerouting::Fit;

/// A prompt comes just before its call, so few wait at once.
const MAX_PROMPTED: usize = 64;
/// Calls whose end was never copied must not pile up.
const MAX_OPEN_CALLS: usize = 20_000;

pub struct Replay {
    scratch: Scratch,
    /// Requests whose prompt has been heard, and whose call is still to come.
    prompted: VecDeque<Caller>,
    /// By agent, request id and recorded operation: the operation here, and what was reserved.
    open: HashMap<[String; 3], (Arc<Operation>, Charge)>,
}

impl Replay {
    /// `config` comes from [`Config::load_offline`]. The store is kept in a new folder in `parent`.
    pub fn open(config: Arc<Config>, parent: &Path) -> std::io::Result<Self> {
        let scratch = Scratch::open(config, parent, Timestamp(0))?;
        Ok(Self { scratch, prompted: VecDeque::new(), open: HashMap::default() })
    }

    pub async fn close(self) {
        self.scratch.close().await;
    }

    /// For a call, gives what became of it then and what becomes of it here.
    pub async fn take(&mut self, entry: &Entry) -> Option<Compared> {
        let (engine, key) = (self.scratch.engine.clone(), |operation: &String| {
            [entry.agent.clone(), entry.request_id.clone(), operation.clone()]
        });
        engine.clock.advance(entry.at.since(engine.clock.now()));
        let caller = self.caller(entry);
        match (&entry.event, caller) {
            (Event::Call(call), caller) => {
                let (operation, after) = match caller {
                    Ok(caller) => self.judge(&caller, call, key(&call.operation)).await,
                    Err(refusal) => (None, Ruling::new(Fate::Refused, Some(&refusal))),
                };
                let policy = &engine.config().policy;
                let operation =
                    operation.unwrap_or_else(|| Operation::stand_in(&call.operation, policy));
                return Some(Compared::new(entry, &operation, call.ruling.clone(), after));
            }
            (_, Err(_)) => {}
            (Event::Prompt { text }, Ok(caller)) => {
                // A store that fails shows in the verdict of the call that needs it.
                _ = engine.hear_user(&caller, text).await;
                self.prompted.truncate(MAX_PROMPTED);
                self.prompted.push_front(caller);
            }
            // The agent did read it, so the session does too, whatever this policy made of the call.
            (Event::Result { operation, is_error, texts }, Ok(caller)) => {
                let known = self.open.get(&key(operation)).map(|(own, _)| own.clone());
                let rules =
                    known.or_else(|| caller.config().operation(operation)).unwrap_or_default();
                let readings: Vec<_> = texts
                    .iter()
                    .map(|it| it.as_deref().map_or(Reading::Unreadable, Reading::Text))
                    .collect();
                _ = engine.remember_from(&caller, &rules, *is_error, &readings).await;
            }
            (Event::End { operation, spend, .. }, Ok(caller)) => {
                if let Some(((_, charge), (tokens, nano_usd))) =
                    self.open.remove(&key(operation)).zip(*spend)
                {
                    charge.settle(&engine, &caller, Spend { tokens, nano_usd }).await;
                }
            }
        }
        None
    }

    fn caller(&mut self, entry: &Entry) -> Result<Caller, Refusal> {
        let is_own = |caller: &Caller| {
            (caller.request_id(), &caller.agent.id, &caller.session)
                == (entry.request_id.as_str(), &entry.agent, &entry.session)
        };
        let prompted =
            self.prompted.iter().position(is_own).and_then(|at| self.prompted.remove(at));
        prompted.map_or_else(|| entry.caller(self.scratch.engine.config()), Ok)
    }

    async fn judge(
        &mut self,
        caller: &Caller,
        recorded: &RecordedCall,
        key: [String; 3],
    ) -> (Option<Arc<Operation>>, Ruling) {
        let found = recorded
            .rerouted(&caller.config().policy)
            .and_then(|call| Ok((operation_of(caller, &call)?, call)));
        let ((operation, undescribed), call) = match found {
            Ok(found) => found,
            Err(refusal) => return (None, Ruling::new(Fate::Refused, Some(&refusal))),
        };
        let mut case = Case::new(caller, &call, &operation, Purpose::Verdict).despite(undescribed);
        let (ruling, charge) = match self.run_controls(&mut case, recorded.was_approved).await {
            Ok(Some(charge)) => (Ruling::of(&case, None), charge),
            Ok(None) => (Ruling::new(Fate::Held, Some(&case.held_for())), Charge::default()),
            Err(refusal) => (Ruling::of(&case, Some(&refusal)), Charge::default()),
        };
        let was_sent = recorded.ruling.outcome.goes_through();
        if was_sent || ruling.outcome.goes_through() {
            _ = self.scratch.engine.note_sent(&case).await;
        }
        if was_sent {
            if self.open.len() >= MAX_OPEN_CALLS {
                self.open.clear();
            }
            self.open.insert(key, (operation.clone(), charge));
        }
        (Some(operation.clone()), ruling)
    }

    /// `None` for a call that is held. One that a person approved then counts as approved here.
    async fn run_controls(
        &self,
        case: &mut Case<'_>,
        was_approved: bool,
    ) -> Result<Option<Charge>, Refusal> {
        self.scratch.engine.examine(case).await?;
        approval::find_holds(&self.scratch.engine, case).await?;
        match case.holds.is_empty() || was_approved {
            true => {}
            false if case.is_shadowed() => case.waive_holds(),
            false => return Ok(None),
        }
        self.scratch.engine.charge(case).await.map(Some)
    }
}
