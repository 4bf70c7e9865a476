//! The texts that a session has sent before, so that a resent history is not paid for again.
//!
//! It only saves work: a text that has been forgotten is read again, with the same outcome.

use chaperone_call::Refusal;
use chaperone_policy::{Moderator, Scope};
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::{Caller, Engine};

/// For each of the two generations.
const MAX_TEXTS: usize = 50_000;

/// What is asked of a text.
#[derive(Clone, Copy)]
pub(crate) enum Question {
    Injection(Scope),
    Harm(Moderator),
}

pub(crate) struct Answer {
    /// Why the answer is yes.
    pub cause: Option<String>,
    pub is_new: bool,
}

type Generation = HashMap<[u8; 16], Option<Box<str>>>;

/// When the newer generation is full it becomes the older, so that texts in use stay.
#[derive(Default)]
pub(super) struct Seen(Mutex<[Generation; 2]>);

impl Seen {
    fn get(&self, key: [u8; 16]) -> Option<Option<String>> {
        let [newer, older] = &mut *self.0.lock();
        if let Some(cause) = older.remove(&key) {
            insert(newer, older, key, cause);
        }
        newer.get(&key).map(|cause| cause.as_deref().map(Into::into))
    }

    fn set(&self, key: [u8; 16], cause: Option<&str>) {
        let [newer, older] = &mut *self.0.lock();
        insert(newer, older, key, cause.map(Into::into));
    }
}

fn insert(newer: &mut Generation, older: &mut Generation, key: [u8; 16], cause: Option<Box<str>>) {
    if newer.len() >= MAX_TEXTS {
        *older = std::mem::take(newer);
    }
    newer.insert(key, cause);
}

impl Engine {
    pub(crate) async fn ask_once(
        &self,
        caller: &Caller,
        question: Question,
        text: &str,
    ) -> Result<Answer, Refusal> {
        let key = key(caller, question, text);
        if let Some(cause) = self.inspector.seen.get(key).filter(|_| !caller.is_dry_run) {
            return Ok(Answer { cause, is_new: false });
        }
        let cause = match question {
            Question::Injection(scope) => self.suspect(caller, scope, text).await?,
            Question::Harm(moderator) => Box::pin(self.moderate(caller, moderator, text)).await?,
        };
        // The real call must still be flagged, and put to the services.
        if !caller.is_dry_run {
            self.inspector.seen.set(key, cause.as_deref());
        }
        Ok(Answer { cause, is_new: true })
    }
}

fn key(caller: &Caller, question: Question, text: &str) -> [u8; 16] {
    let mut hasher = blake3::Hasher::new();
    // First, so that it lies on the boundaries at which the hash runs fastest.
    hasher.update(text.as_bytes());
    for part in [&caller.config().version, &caller.agent.id, &caller.session] {
        // No text holds this byte.
        hasher.update(&[0xFF]).update(part.as_bytes());
    }
    hasher.update(&match question {
        Question::Injection(scope) => [0, scope as u8],
        Question::Harm(moderator) => [1, moderator as u8],
    });
    hasher.finalize().as_bytes().first_chunk().copied().unwrap_or_default()
}

#[cfg(test)]
mod tests;
