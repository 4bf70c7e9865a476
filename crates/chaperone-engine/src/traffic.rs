//! Copies of what agents send and read, for the recording and for the candidate policy.
//!
//! A serving thread only puts a copy in a queue. A queue that is full loses it, and never waits.

pub(crate) mod candidate;
mod entry;
mod params;
mod queue;
pub(crate) mod recording;
pub(crate) mod replay;
pub(crate) mod ruling;

use std::sync::{Arc, OnceLock};

use chaperone_call::json::{Kind, Node};
use chaperone_call::{Call, Control, Refusal};
use chaperone_policy::Operation;
use chaperone_store::User;
use chaperone_telemetry::Page;
use parking_lot::Mutex;
use tokio::task::JoinHandle;

use crate::case::Case;
use crate::controls::identity;
use crate::{Caller, Comparison, Engine, Fate, Outcome, Reading, Ruling};
pub(crate) use entry::Utterance;
pub use entry::{Entry, Event, RecordedCall};
pub(crate) use queue::{Queue, Queued};

/// A larger result is copied as one that could not be read.
const MAX_RESULT_BYTES: usize = 1 << 20;

/// Each is set once its reader has started.
#[derive(Default)]
pub(crate) struct Copies {
    pub recording: OnceLock<Queue>,
    pub candidate: OnceLock<Queue>,
    pub comparing: Mutex<Option<JoinHandle<()>>>,
}

impl Caller {
    /// Whether its calls go to the recording or to a candidate policy.
    pub fn is_copied(&self) -> bool {
        self.is_recorded() || self.config().working_candidate().is_some()
    }

    /// Whether anything wants to be told what it reads.
    pub fn results_are_wanted(&self) -> bool {
        let traced = |config: &Arc<chaperone_policy::Config>| {
            config.policy.agent(&self.agent.id).is_none_or(|agent| agent.remembers)
        };
        self.agent.remembers
            || self.is_recorded()
            || self.config().working_candidate().is_some_and(traced)
    }

    fn is_recorded(&self) -> bool {
        self.config().settings.recording.as_ref().is_some_and(|rules| rules.covers(&self.agent.id))
    }
}

impl Engine {
    /// Serves `recording` and `candidate`, whenever the config has them, while the engine lives.
    pub fn keep_copies(self: &Arc<Self>) {
        self.copies.recording.get_or_init(|| self.start_recorder());
        self.copies.candidate.get_or_init(|| self.start_candidate());
    }

    pub(crate) fn write_copies(&self, page: &mut Page) {
        let Copies { recording, candidate, .. } = &self.copies;
        let lost = [("recording", recording), ("candidate", candidate)]
            .map(|(name, queue)| (name, queue.get().map_or(0, Queue::lost)));
        page.counts("gateway_copies_lost", "Copies of traffic that were lost.", "reader", lost);
        let compared = self.candidate_status().map(|status| status.comparison).unwrap_or_default();
        let Comparison { calls, stricter, looser, .. } = compared;
        let calls =
            [("same", calls - stricter - looser), ("stricter", stricter), ("looser", looser)];
        page.counts(
            "gateway_candidate_calls",
            "Calls, by what the candidate is.",
            "verdict",
            calls,
        );
    }

    pub(crate) fn copy_prompt(&self, caller: &Caller, text: &str) {
        if !text.is_empty() {
            self.copy(caller, || Event::Prompt { text: text.into() });
        }
    }

    pub(crate) fn copy_case(&self, case: &Case<'_>, refusal: Option<&Refusal>) {
        if !case.caller.is_copied() || refusal.is_some_and(|it| self.is_beyond_policy(case, it)) {
            return;
        }
        let ruling = match refusal {
            Some(refusal) if refusal.approval.is_some() => Ruling::new(Fate::Held, Some(refusal)),
            _ => Ruling::of(case, refusal),
        };
        self.copy(case.caller, || {
            let mut call = RecordedCall::new(case.call, ruling);
            call.path_params = case.operation.path_params().map(Into::into).collect();
            call.was_approved = case.approval_id().is_some();
            Event::Call(Box::new(call))
        });
    }

    pub(crate) fn copy_undescribed(&self, caller: &Caller, call: &Call, refusal: &Refusal) {
        let ruling = || Ruling::new(Fate::Refused, Some(refusal));
        self.copy(caller, || Event::Call(Box::new(RecordedCall::new(call, ruling()))));
    }

    pub(crate) fn copy_result(
        &self,
        caller: &Caller,
        operation: &Operation,
        is_error: bool,
        readings: &[Reading<'_>],
    ) {
        if !readings.is_empty() {
            let texts = || readings.iter().map(text_of).collect();
            self.copy(caller, || Event::Result {
                operation: operation.name.clone(),
                is_error,
                texts: texts(),
            });
        }
    }

    pub(crate) fn copy_end(&self, caller: &Caller, operation: &Operation, outcome: &Outcome) {
        self.copy(caller, || Event::End {
            operation: operation.name.clone(),
            status: outcome.status,
            spend: outcome.spend.map(|spend| (spend.tokens, spend.nano_usd)),
        });
    }

    /// No policy would have changed such a refusal, so there is nothing in it to compare.
    fn is_beyond_policy(&self, case: &Case<'_>, refusal: &Refusal) -> bool {
        refusal.control == Control::Unavailable
            || identity::is_entitled(self, case).is_err()
            || crate::tools::fits_own_schema(case).is_err()
    }

    fn copy(&self, caller: &Caller, event: impl FnOnce() -> Event) {
        if !caller.is_copied() {
            return;
        }
        let (config, agent) = (caller.config(), &caller.agent.id);
        let roles = || Some(self.store.roster().ok()?.get::<User>(agent)?.roles.clone());
        let entry = Arc::new(Entry {
            at: self.clock.now(),
            request_id: caller.request_id().into(),
            agent: agent.clone(),
            roles: config.policy.agent(agent).map_or_else(roles, |_| None),
            session: caller.session.clone(),
            user: caller.user.clone(),
            event: event(),
        });
        let recording = self.copies.recording.get().filter(|_| caller.is_recorded());
        let candidate = config.working_candidate().and(self.copies.candidate.get());
        recording.into_iter().chain(candidate).for_each(|queue| queue.offer(&entry));
    }
}

fn text_of(reading: &Reading<'_>) -> Option<String> {
    match reading {
        Reading::Text(text) => (text.len() <= MAX_RESULT_BYTES).then(|| (*text).into()),
        Reading::Json(Node { kind: Kind::String(text), .. }) => text_of(&Reading::Text(text)),
        Reading::Json(node) if node.span.len() <= MAX_RESULT_BYTES => {
            serde_json::to_string(&node.to_value()).ok()
        }
        Reading::Json(_) | Reading::Unreadable => None,
    }
}
