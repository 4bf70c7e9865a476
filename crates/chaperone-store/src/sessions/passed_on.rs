//! The sessions of a store that has been handed over. Its successor keeps them.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::cache::{Cache, Key, Slot};
use super::memory::{self, Memory};
use super::{Note, Session, in_journal};
use crate::StoreError;
use crate::embedded::State;
use crate::succession::{OfFiles, Question, Successor};

/// Each call gets a copy of its own, which is as new as its question.
pub(super) async fn open(
    successor: &Successor,
    agent: &str,
    id: &str,
) -> Result<Session, StoreError> {
    let own = Cache::default();
    let slot = own.slot(agent, id);
    let (notes, limit): (String, _) =
        successor.ask(Question::Files(OfFiles::Session(agent.into(), slot.key))).await?;
    let memory = Memory::of(decode(&notes)?, limit);
    own.change(&slot, |held| held.memory = memory);
    Ok(Session(slot))
}

pub(super) async fn note(
    successor: &Successor,
    slot: &Slot,
    notes: Vec<Note>,
    never_all: &[&str],
) -> Result<bool, StoreError> {
    let never_all = never_all.iter().map(|mark| (*mark).into()).collect();
    let note = OfFiles::Note(slot.agent.to_string(), slot.key, encode(&notes), never_all);
    successor.ask(Question::Files(note)).await
}

/// A session's notes, and its limit.
pub(crate) async fn give(
    state: &State,
    agent: &str,
    key: Key,
) -> Result<(String, usize), StoreError> {
    let notes = opened(state, agent, key).await?.read().memory.notes();
    Ok((encode(&notes), state.sessions.cache.limits().memory))
}

pub(crate) async fn take(
    state: &State,
    agent: &str,
    key: Key,
    notes: &str,
    never_all: &[String],
) -> Result<bool, StoreError> {
    let never_all: Vec<_> = never_all.iter().map(String::as_str).collect();
    let slot = opened(state, agent, key).await?;
    in_journal::note(state, &slot, decode(notes)?, &never_all).await
}

async fn opened(state: &State, agent: &str, key: Key) -> Result<Arc<Slot>, StoreError> {
    in_journal::load(state, state.sessions.cache.slot_at(agent, key)).await
}

fn encode(notes: &[Note]) -> String {
    let mut bytes = Vec::new();
    memory::encode(notes, &mut bytes);
    BASE64_STANDARD.encode(bytes)
}

fn decode(text: &str) -> Result<Vec<Note>, StoreError> {
    memory::decode(&BASE64_STANDARD.decode(text).or(Err(StoreError::Damaged("a session")))?)
}
