//! Function calls in a stream of Messages events.
//!
//! An allowed call's events are released as they came. A refused one becomes a text block at the
//! same index, so no other event has to change.

use std::collections::HashSet;

use chaperone_call::json::Node;
use serde_json::json;

use super::{Tally, tool_use};
use crate::model::answer::list;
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
    tally: Tally,
    blocks: u64,
    /// The indexes of calls, held or judged.
    calls: HashSet<u64>,
}

struct Draft {
    start: Proposal,
    json: String,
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
        let mut splice = Splice::default();
        if kind.starts_with("content_block_") {
            let index =
                count(data, "index").ok_or(AnswerError::Irregular("a block has no index"))?;
            self.follow(kind, index, data)?;
            if self.held.keep(index, event) {
                return if self.held.is_ready() {
                    self.release(hearing, out).await
                } else {
                    Ok(())
                };
            }
        } else if let Some(message) = given(data, "message") {
            // A call made from code that the provider runs can come whole in the first event.
            for block in list(message, "content")? {
                self.start_block(block)?;
            }
            self.tally.filter(message, &mut splice, hearing).await?;
        } else if matches!(kind, "message_delta" | "message_stop") {
            self.release(hearing, out).await?;
            self.tally.correct_stop_reason(&mut splice, given(data, "delta").unwrap_or(data));
        }
        write_edited(event, splice, out);
        Ok(())
    }

    fn follow(&mut self, kind: &str, index: u64, data: &Node<'_>) -> Result<(), AnswerError> {
        if kind == "content_block_start" {
            let block = given(data, "content_block").filter(|_| index == self.blocks);
            let block = block.ok_or(AnswerError::Irregular("a block starts out of turn"))?;
            if self.start_block(block)? {
                self.held.begin(index, Draft { start: tool_use(block), json: String::new() });
            }
        } else if self.calls.contains(&index) {
            let draft = self.held.open_call(index);
            let draft = draft.ok_or(AnswerError::Irregular("a call goes on after its end"))?;
            draft.json += given(data, "delta").map_or("", |delta| text(delta, "partial_json"));
            if kind == "content_block_stop" {
                self.held.complete(index);
            }
        }
        Ok(())
    }

    /// Counts a block, and tells whether it is a call.
    fn start_block(&mut self, block: &Node<'_>) -> Result<bool, AnswerError> {
        let is_call = text(block, "type") == "tool_use";
        if is_call {
            self.calls.insert(self.blocks);
        }
        self.blocks += 1;
        if self.calls.len() > MAX_CALLS { Err(AnswerError::TooManyCalls) } else { Ok(is_call) }
    }

    async fn release(
        &mut self,
        hearing: &mut Hearing<impl Judge>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        let mut refused = HashSet::new();
        for (index, event, call) in self.held.release() {
            if let Some((draft, is_complete)) = call
                && let Some(notice) =
                    self.tally.note(hearing.notice(draft.proposal(is_complete)).await?)
            {
                refused.insert(index);
                write_text_block(index, &notice, out);
            }
            if !refused.contains(&index) {
                out.extend_from_slice(event.raw());
            }
        }
        Ok(())
    }
}

impl Draft {
    fn proposal(self, is_complete: bool) -> Proposal {
        let Self { start, json } = self;
        match &start.arguments {
            _ if !is_complete => Proposal::new(&start.name, Err("it was cut short")),
            Err(_) => start,
            Ok(_) if json.is_empty() => start,
            Ok(arguments) if arguments.is_empty() => Proposal::from_text(&start.name, &json),
            Ok(_) => Proposal::new(&start.name, Err("it has two sets of arguments")),
        }
    }
}

fn write_text_block(index: u64, notice: &str, out: &mut Vec<u8>) {
    for (kind, field) in [
        ("content_block_start", Some(("content_block", json!({"type": "text", "text": ""})))),
        ("content_block_delta", Some(("delta", json!({"type": "text_delta", "text": notice})))),
        ("content_block_stop", None),
    ] {
        let field = field.map(|(name, value)| format!(r#","{name}":{value}"#)).unwrap_or_default();
        let data = format!(r#"{{"type":"{kind}","index":{index}{field}}}"#);
        sse::write(out, Some(kind), None, data.as_bytes());
    }
}
