//! Function calls in a stream of Responses events.
//!
//! An allowed call's events are released as they came. A refused one becomes a message at the same
//! index, there and in the copy of the whole response that ends the stream.

use std::collections::HashSet;

use chaperone_call::json::{self, Node};
use serde_json::json;

use super::{Notice, Rulings, call_id, is_last, proposal};
use crate::model::fields::{count, given, text};
use crate::model::function::{Hearing, MAX_CALLS};
use crate::model::held::Held;
use crate::model::stream::write_edited;
use crate::model::{AnswerError, Judge, Proposal};
use crate::splice::Splice;
use crate::sse::{self, Event};

#[derive(Default)]
pub struct StreamFilter {
    held: Held<Draft>,
    rulings: Rulings,
    /// The indexes of calls, held or judged.
    calls: HashSet<u64>,
    next_number: u64,
    /// A notice has more or fewer events than its call, so those after it get new numbers.
    renumbers: bool,
}

struct Draft {
    call_id: String,
    proposal: Proposal,
    /// The arguments as a client would join them from the deltas.
    joined: String,
}

impl StreamFilter {
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub async fn event(
        &mut self,
        event: &Event,
        data: &Node<'_>,
        hearing: &mut Hearing<impl Judge>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        let kind = given(data, "type").and_then(Node::as_str).or(event.name()).unwrap_or_default();
        let (index, mut splice) = (count(data, "output_index"), Splice::default());
        self.follow(kind, index, data)?;
        if index.is_some_and(|index| self.held.keep(index, event)) {
            return if self.held.is_ready() { self.release(hearing, out).await } else { Ok(()) };
        }
        if is_last(kind) {
            self.release(hearing, out).await?;
        }
        if let Some(response) = given(data, "response") {
            self.rulings.filter(response, &mut splice, hearing).await?;
        }
        self.write(event, data, splice, out);
        Ok(())
    }

    fn follow(
        &mut self,
        kind: &str,
        index: Option<u64>,
        data: &Node<'_>,
    ) -> Result<(), AnswerError> {
        let item = given(data, "item");
        let proposed = item.and_then(|item| Some((item, proposal(item)?)));
        let has_arguments = kind.starts_with("response.function_call_arguments.")
            || kind.starts_with("response.custom_tool_call_input.");
        if proposed.is_none() && !has_arguments && !index.is_some_and(|at| self.calls.contains(&at))
        {
            return Ok(());
        }
        let index = index.ok_or(AnswerError::Irregular("a call has no index"))?;
        if let Some((item, proposal)) = &proposed
            && self.calls.insert(index)
        {
            let (call_id, joined) = (call_id(item).to_owned(), arguments(item).to_owned());
            self.held.begin(index, Draft { call_id, proposal: proposal.clone(), joined });
        }
        if self.calls.len() > MAX_CALLS {
            return Err(AnswerError::TooManyCalls);
        }
        let draft = self.held.open_call(index);
        let draft = draft.ok_or(AnswerError::Irregular("a piece of a call is outside it"))?;
        if kind == "response.output_item.done" {
            draft.complete(item.map_or("", arguments), proposed.map(|(_, proposal)| proposal));
            self.held.complete(index);
        } else if has_arguments && kind.ends_with(".delta") {
            draft.joined += text(data, "delta");
        } else if has_arguments && draft.joined.is_empty() {
            draft.joined = arguments(data).to_owned();
        } else if has_arguments && draft.joined != arguments(data) {
            return Err(AnswerError::Irregular("the pieces of a call do not add up"));
        }
        Ok(())
    }

    async fn release(
        &mut self,
        hearing: &mut Hearing<impl Judge>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        let mut refused = HashSet::new();
        for (index, event, call) in self.held.release() {
            if let Some((Draft { call_id, mut proposal, .. }, is_complete)) = call {
                if !is_complete {
                    proposal.arguments = Err("it was cut short");
                }
                if let Some(notice) = self.rulings.judge(&call_id, proposal, hearing).await? {
                    refused.insert(index);
                    self.write_notice(index, &notice, out);
                }
            }
            if !refused.contains(&index) {
                self.write(&event, &json::parse(event.data().as_bytes())?, Splice::default(), out);
            }
        }
        Ok(())
    }

    fn write(&mut self, event: &Event, data: &Node<'_>, mut splice: Splice, out: &mut Vec<u8>) {
        if let Some(number) = count(data, "sequence_number") {
            if self.renumbers {
                splice.set_field(data, "sequence_number", &self.next_number.to_string());
            } else {
                self.next_number = number;
            }
            self.next_number = self.next_number.saturating_add(1);
        }
        write_edited(event, splice, out);
    }

    fn write_notice(&mut self, index: u64, notice: &Notice, out: &mut Vec<u8>) {
        self.renumbers = true;
        let Notice { id, text } = notice;
        let of_part = format!(r#""item_id":"{id}","content_index":0"#);
        for (kind, fields) in [
            ("output_item.added", format!(r#""item":{}"#, notice.message_with("in_progress", &[]))),
            ("content_part.added", format!(r#"{of_part},"part":{}"#, Notice::part(""))),
            ("output_text.delta", format!(r#"{of_part},"logprobs":[],"delta":{}"#, json!(text))),
            ("output_text.done", format!(r#"{of_part},"logprobs":[],"text":{}"#, json!(text))),
            ("content_part.done", format!(r#"{of_part},"part":{}"#, Notice::part(text))),
            ("output_item.done", format!(r#""item":{}"#, notice.message())),
        ] {
            let (kind, number) = (format!("response.{kind}"), self.next_number);
            let data = format!(
                r#"{{"type":"{kind}","sequence_number":{number},"output_index":{index},{fields}}}"#
            );
            sse::write(out, Some(&kind), None, data.as_bytes());
            self.next_number = number.saturating_add(1);
        }
    }
}

impl Draft {
    /// A client may go by the first event and the deltas or by the last event, so they must agree.
    fn complete(&mut self, arguments: &str, whole: Option<Proposal>) {
        let joined = std::mem::take(&mut self.joined);
        let agrees = |whole: &Proposal| {
            whole.name == self.proposal.name && (joined.is_empty() || joined == arguments)
        };
        self.proposal.arguments =
            whole.filter(agrees).map_or(Err("its pieces do not add up"), |whole| whole.arguments);
    }
}

fn arguments<'n>(holder: &'n Node<'_>) -> &'n str {
    let arguments = given(holder, "arguments").or_else(|| holder.get("input"));
    arguments.and_then(Node::as_str).unwrap_or_default()
}
