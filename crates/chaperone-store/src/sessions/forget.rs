//! Takes the text out of a session.
//!
//! Its marks stay and it counts as exposed, so that forgetting never lets it do more than before.

use chaperone_detect::recall::Passage;

use super::memory::Memory;
use super::{Note, SessionLimits, in_journal, in_redis};
use crate::store::Side;
use crate::{Store, StoreError};

pub(super) const FORGOTTEN: &str = "forgotten";

impl Store {
    /// Says whether the session held any text.
    pub async fn forget_session(&self, agent: &str, id: &str) -> Result<bool, StoreError> {
        let session = self.session(agent, id).await?;
        if !has_text(&session.0.read().memory) {
            return Ok(false);
        }
        match self.side() {
            Side::Embedded(embedded) => in_journal::forget(embedded, &session.0).await?,
            Side::Redis(remote) => in_redis::forget(remote, &session.0).await?,
        }
        Ok(true)
    }
}

/// The log that takes the place of the session's own.
pub(super) fn remains(memory: &Memory) -> Vec<Note> {
    let mut notes = memory.notes();
    notes.retain(|note| matches!(note, Note::Mark(_)));
    notes.extend([Note::Text(exposure()), Note::Mark(FORGOTTEN.into())]);
    notes
}

fn exposure() -> Passage {
    Passage::unreadable("what was erased")
}

fn has_text(memory: &Memory) -> bool {
    let encoded = |notes: Vec<Note>| {
        let mut bytes = Vec::new();
        super::memory::encode(&notes, &mut bytes);
        bytes
    };
    let is_scrubbed = encoded(memory.notes())
        == encoded(Memory::of(remains(memory), SessionLimits::default().memory).notes());
    !memory.recall.passages().is_empty() && !is_scrubbed
}
