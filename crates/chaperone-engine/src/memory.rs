//! What a session is told: the user's words, what was sent, and what came back.

use chaperone_call::{Refusal, Said, json};
use chaperone_detect::recall::{Passage, Trusted};
use chaperone_policy::{Operation, Sequence};
use chaperone_store::{Note, Session};

use crate::case::Case;
use crate::engine::store_down;
use crate::inspection::sensitivity;
use crate::{Caller, Engine, Permit};

/// A result, or a part of one.
#[derive(Clone, Copy, Debug)]
pub enum Reading<'a> {
    Json(&'a json::Node<'a>),
    /// Read as JSON if it is JSON.
    Text(&'a str),
    /// The agent may be able to read what the proxy cannot, so it exposes the session.
    Unreadable,
}

pub(crate) fn sequence_mark(sequence: &Sequence) -> String {
    format!("after {}", sequence.name)
}

impl Engine {
    /// Stores a result in the session. The agent must not have the result before this returns.
    /// `returns.trusted` does not cover an error, which often quotes what was sent.
    pub async fn remember(
        &self,
        caller: &Caller,
        permit: &Permit,
        is_error: bool,
        readings: &[Reading<'_>],
    ) -> Result<(), Refusal> {
        self.remember_from(caller, &permit.operation, is_error, readings).await
    }

    /// The same for what an operation yields outside its call, such as the result of an MCP task.
    pub async fn remember_from(
        &self,
        caller: &Caller,
        operation: &Operation,
        is_error: bool,
        readings: &[Reading<'_>],
    ) -> Result<(), Refusal> {
        self.copy_result(caller, operation, is_error, readings);
        if !caller.agent.remembers {
            return Ok(());
        }
        let source = source(operation.shown_name(), caller);
        let trusted = if is_error { &Trusted::Nothing } else { &operation.returns.trusted };
        let passages = readings.iter().flat_map(|reading| passages(&source, *reading, trusted));
        self.note(caller, passages.map(Note::Text).collect()).await
    }

    /// Stores what the person asked for, and keeps it for the inspection of the call.
    pub async fn hear_user(&self, caller: &Caller, prompt: &str) -> Result<(), Refusal> {
        caller.notes.add_prompt(prompt);
        self.copy_prompt(caller, prompt);
        if !caller.agent.remembers || prompt.is_empty() {
            return Ok(());
        }
        self.note(caller, vec![Note::Text(user_passage(caller, prompt))]).await
    }

    pub(crate) async fn hear_conversation(
        &self,
        caller: &Caller,
        said: &[Said],
    ) -> Result<(), Refusal> {
        if !caller.agent.remembers || caller.is_dry_run {
            return Ok(());
        }
        let heard = said.iter().flat_map(|piece| match piece {
            // The operator wrote it, so it holds even where the user is not trusted.
            Said::System(text) => vec![Passage::user(source("the system prompt", caller), text)],
            Said::User(text) => vec![user_passage(caller, text)],
            Said::Proposed { arguments, .. } => vec![Passage::sent(caller.request_id(), arguments)],
            Said::Result { function, text } => {
                let operation = caller.config().operation(&format!("function.{function}"));
                let (name, trusted) = match &operation {
                    Some(operation) => (operation.shown_name(), &operation.returns.trusted),
                    None => ("a function", &Trusted::Nothing),
                };
                passages(&source(name, caller), Reading::Text(text), trusted)
            }
        });
        self.note(caller, heard.map(Note::Text).collect()).await
    }

    /// Stores what an allowed call sends and does, before it is sent.
    pub(crate) async fn note_sent(&self, case: &Case<'_>) -> Result<(), Refusal> {
        let (caller, operation) = (case.caller, case.operation);
        let mut notes = Vec::new();
        // A conversation holds all that the session has read, and none of it is the model's doing.
        if caller.agent.remembers && !operation.is_model_request() && !case.call.params.is_empty() {
            let source = source(operation.shown_name(), caller);
            notes.push(Note::Text(Passage::sent(source, &case.call.params)));
        }
        notes.extend(sensitivity::mark_of(case).map(Note::Mark));
        let sequences = caller.config().policy.sequences.iter();
        let begun = sequences.filter(|rule| rule.starts_with(&operation.name));
        notes.extend(begun.map(|rule| Note::Mark(sequence_mark(rule))));
        self.note(caller, notes).await
    }

    /// The session as it stands now, with what other calls and other nodes have added.
    pub(crate) async fn current_session(&self, caller: &Caller) -> Result<Session, Refusal> {
        let session =
            self.store.session(&caller.agent.id, &caller.session).await.map_err(store_down)?;
        caller.memory.get_or_init(|| session.clone());
        Ok(session)
    }

    async fn note(&self, caller: &Caller, notes: Vec<Note>) -> Result<(), Refusal> {
        if notes.is_empty() {
            return Ok(());
        }
        match caller.memory.get() {
            Some(session) => self.store.note(session, notes).await,
            None => self.store.note(&self.current_session(caller).await?, notes).await,
        }
        .map_err(store_down)
    }
}

fn source(what: &str, caller: &Caller) -> String {
    [what, " (", caller.request_id(), ")"].concat()
}

fn user_passage(caller: &Caller, text: &str) -> Passage {
    let source = source("the user's prompt", caller);
    if caller.agent.trusts_user() {
        Passage::user(source, text)
    } else {
        Passage::untrusted(source, text)
    }
}

fn passages(source: &str, reading: Reading<'_>, trusted: &Trusted) -> Vec<Passage> {
    match reading {
        Reading::Json(node) => Passage::from_json(source, node, trusted),
        Reading::Text(text) => match json::parse(text.as_bytes()) {
            Ok(node) => Passage::from_json(source, &node, trusted),
            Err(_) => Passage::from_text(source, text, trusted),
        },
        Reading::Unreadable => vec![Passage::unreadable(source)],
    }
}
