//! Function calls in a stream of Chat Completions chunks.
//!
//! Clients differ in how they join a call's fragments. So the fragments are taken out of their
//! chunks, and each allowed call is sent whole: the agent gets exactly what was judged.

use std::collections::BTreeMap;

use chaperone_call::json::Node;
use chaperone_call::{Params, Value};

use super::{call_fields, is_call_field, stop_announcing_calls};
use crate::model::answer::list;
use crate::model::fields::{count, envelope, first, given, members, raw, text};
use crate::model::function::{Hearing, MAX_CALLS};
use crate::model::stream::write_edited;
use crate::model::{AnswerError, Judge, Proposal};
use crate::splice::{Splice, quote};
use crate::sse::{self, Event};

const MAX_CHOICES: u64 = 128;

#[derive(Default)]
pub struct StreamFilter {
    choices: BTreeMap<u64, Choice>,
    /// The id, model and time that every chunk repeats, for the chunks that are written here.
    envelope: String,
}

#[derive(Default)]
struct Choice {
    calls: Vec<Draft>,
    legacy: Option<Draft>,
    has_prose: bool,
    /// How many calls the agent has had, which is the index of the next.
    released: usize,
    released_legacy: bool,
    has_refused: bool,
}

#[derive(Default)]
struct Draft {
    index: Option<u64>,
    id: String,
    is_custom: bool,
    name: String,
    arguments: String,
    /// Fields that are not known here, such as the thought signatures of Gemini's compatible API.
    extra: String,
}

impl StreamFilter {
    pub fn is_holding(&self) -> bool {
        self.choices.values().any(Choice::is_holding)
    }

    pub async fn event(
        &mut self,
        event: &Event,
        chunk: &Node<'_>,
        hearing: &mut Hearing<impl Judge>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        let body = event.data().as_bytes();
        let (mut splice, mut deltas, mut brings_calls) = (Splice::default(), Vec::new(), false);
        for node in list(chunk, "choices")? {
            let index = count(node, "index").unwrap_or(0);
            if index >= MAX_CHOICES || given(node, "message").is_some_and(has_calls) {
                return Err(AnswerError::Irregular("a choice cannot be followed"));
            }
            let choice = self.choices.entry(index).or_default();
            if let Some(delta) = given(node, "delta") {
                choice.has_prose |= !text(delta, "content").is_empty();
                if has_calls(delta) {
                    choice.hold(body, delta)?;
                    let kept = members(body, delta, |name| !is_call_field(name));
                    splice.replace(delta.span.clone(), object(&kept));
                    brings_calls = true;
                }
            }
            let mut delta = String::new();
            if !text(node, "finish_reason").is_empty() {
                delta = choice.release(hearing).await?;
                if choice.has_refused && choice.released == 0 && !choice.released_legacy {
                    stop_announcing_calls(&mut splice, node);
                }
            }
            deltas.push((index, delta));
        }
        if brings_calls {
            self.envelope = envelope(body, chunk);
        }
        self.write_chunk(&deltas, out);
        write_edited(event, splice, out);
        Ok(())
    }

    /// Judges what is still held when a server ends its stream without a stop reason.
    pub async fn release_all(
        &mut self,
        hearing: &mut Hearing<impl Judge>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        let mut deltas = Vec::new();
        for (index, choice) in &mut self.choices {
            deltas.push((*index, choice.release(hearing).await?));
        }
        self.write_chunk(&deltas, out);
        Ok(())
    }

    /// Choices with nothing new are named too, since clients place a choice by when it first comes.
    fn write_chunk(&self, deltas: &[(u64, String)], out: &mut Vec<u8>) {
        if deltas.iter().all(|(_, delta)| delta.is_empty()) {
            return;
        }
        let choice = |(index, delta): &(u64, String)| {
            format!(r#"{{"index":{index},"delta":{},"finish_reason":null}}"#, object(delta))
        };
        let choices: Vec<_> = deltas.iter().map(choice).collect();
        let chunk = format!(r#"{{{}"choices":[{}]}}"#, self.envelope, choices.join(","));
        sse::write(out, None, None, chunk.as_bytes());
    }
}

impl Choice {
    fn is_holding(&self) -> bool {
        !self.calls.is_empty() || self.legacy.is_some()
    }

    fn hold(&mut self, body: &[u8], delta: &Node<'_>) -> Result<(), AnswerError> {
        if let Some(function) = given(delta, "function_call") {
            if self.released_legacy {
                return Err(AnswerError::Irregular("a call goes on after its end"));
            }
            self.legacy.get_or_insert_default().add(body, function, "arguments");
        }
        for fragment in list(delta, "tool_calls")? {
            let draft = self.draft_for(fragment).ok_or(AnswerError::TooManyCalls)?;
            if let Some(function) = given(fragment, "function") {
                draft.add(body, function, "arguments");
            } else if let Some(custom) = given(fragment, "custom") {
                draft.is_custom = true;
                draft.add(body, custom, "input");
            }
            if draft.extra.is_empty() {
                draft.extra = members(body, fragment, |name| {
                    !matches!(name, "index" | "id" | "type" | "function" | "custom")
                });
            }
        }
        Ok(())
    }

    /// Some servers leave the index out or never raise it. A new id then starts the next call.
    fn draft_for(&mut self, fragment: &Node<'_>) -> Option<&mut Draft> {
        let (index, id) = (count(fragment, "index"), text(fragment, "id"));
        let is_named =
            given(fragment, "function").is_some_and(|call| !text(call, "name").is_empty());
        let latest = self.calls.iter().rposition(|draft| draft.index == index);
        let continued = latest.filter(|at| {
            let earlier = self.calls.get(*at).map_or("", |draft| &draft.id);
            !is_named || id.is_empty() || earlier.is_empty() || id == earlier
        });
        if continued.is_none() && self.calls.len() < MAX_CALLS {
            self.calls.push(Draft { index, ..Draft::default() });
        } else if continued.is_none() {
            return None;
        }
        let at = continued.unwrap_or(self.calls.len() - 1);
        let draft = self.calls.get_mut(at)?;
        if draft.id.is_empty() {
            draft.id = id.to_owned();
        }
        Some(draft)
    }

    /// Judges the held calls, and gives the fields of the delta that carries the outcome.
    async fn release(&mut self, hearing: &mut Hearing<impl Judge>) -> Result<String, AnswerError> {
        let (mut notices, mut allowed, mut legacy) = (Vec::new(), Vec::new(), None);
        for draft in std::mem::take(&mut self.calls) {
            match hearing.notice(draft.proposal()).await? {
                Some(notice) => notices.push(notice),
                None => allowed.push(draft.tool_call(self.released + allowed.len())),
            }
        }
        if let Some(draft) = self.legacy.take() {
            match hearing.notice(draft.proposal()).await? {
                Some(notice) => notices.push(notice),
                None => legacy = Some(draft.function()),
            }
        }
        self.released += allowed.len();
        self.released_legacy |= legacy.is_some();
        let mut fields = call_fields(&allowed.join(","), legacy.as_deref());
        if !notices.is_empty() {
            self.has_refused = true;
            let gap = if self.has_prose { "\n" } else { "" };
            fields += &format!(r#""content":{},"#, quote(&format!("{gap}{}", notices.join("\n"))));
        }
        Ok(fields)
    }
}

impl Draft {
    fn add(&mut self, body: &[u8], fragment: &Node<'_>, field: &str) {
        // Some servers repeat the name in each fragment.
        if self.name != text(fragment, "name") {
            self.name += text(fragment, "name");
        }
        if let Some(piece) = given(fragment, field) {
            self.arguments += piece.as_str().unwrap_or_else(|| raw(body, piece));
        }
    }

    fn proposal(&self) -> Proposal {
        if !self.is_custom {
            return Proposal::from_text(&self.name, &self.arguments);
        }
        let input = Value::String(self.arguments.as_str().into());
        Proposal::new(&self.name, Ok(Params::from_iter([("input", input)])))
    }

    fn function(&self) -> String {
        let field = if self.is_custom { "input" } else { "arguments" };
        format!(r#"{{"name":{},"{field}":{}}}"#, quote(&self.name), quote(&self.arguments))
    }

    fn tool_call(&self, index: usize) -> String {
        let kind = if self.is_custom { "custom" } else { "function" };
        let (id, extra, function) = (quote(&self.id), &self.extra, self.function());
        format!(r#"{{"index":{index},"id":{id},"type":"{kind}",{extra}"{kind}":{function}}}"#)
    }
}

fn has_calls(message: &Node<'_>) -> bool {
    first(message, "tool_calls").is_some() || given(message, "function_call").is_some()
}

fn object(fields: &str) -> String {
    format!("{{{}}}", fields.strip_suffix(',').unwrap_or(fields))
}
