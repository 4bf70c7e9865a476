//! Where each API puts what a model writes.

use std::collections::BTreeSet;

use chaperone_call::json::Node;

use crate::model::Api;
use crate::model::fields::{count, each, first, given, text};
use crate::splice::quote;
use crate::sse::Event;

/// A choice, block or item, and a text within it.
pub(super) type Place = (u64, Slot);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slot {
    Prose(u64),
    /// The JSON of a call. Only Chat Completions numbers its calls, and not in its older form.
    Arguments(Option<u64>),
    /// The free text of a call to a custom tool.
    Input(u64),
}

/// The texts in an answer or in one event.
#[derive(Default)]
pub(super) struct Written<'n, 'a> {
    pub whole: Vec<(Slot, &'n Node<'a>)>,
    pub pieces: Vec<(Place, &'n Node<'a>)>,
    /// The choices, blocks or items whose texts end here.
    pub ended: BTreeSet<u64>,
}

const PROSE: Slot = Slot::Prose(0);
const ARGUMENTS: Slot = Slot::Arguments(None);
const INPUT: Slot = Slot::Input(0);

impl<'n, 'a> Written<'n, 'a> {
    pub fn of(api: Api, data: &'n Node<'a>) -> Self {
        let mut written = Self::default();
        match api {
            Api::ChatCompletions => each(data, "choices").for_each(|choice| written.choice(choice)),
            Api::Responses => written.response(data),
            Api::Messages => written.message(data),
            _ => each(data, "candidates").for_each(|candidate| written.candidate(candidate)),
        }
        written
    }

    fn choice(&mut self, choice: &'n Node<'a>) {
        let index = count(choice, "index").unwrap_or(0);
        if let Some(message) = given(choice, "message") {
            self.parts(message);
            self.whole.extend(chat_calls(message));
        }
        if let Some(delta) = given(choice, "delta") {
            self.piece((index, PROSE), delta.get("content"));
            chat_calls(delta).for_each(|(slot, node)| self.piece((index, slot), Some(node)));
        }
        self.ended.extend((!text(choice, "finish_reason").is_empty()).then_some(index));
    }

    fn response(&mut self, data: &'n Node<'a>) {
        let index = count(data, "output_index").unwrap_or(0);
        let prose = Slot::Prose(count(data, "content_index").unwrap_or(0));
        let (kind, step) = text(data, "type").rsplit_once('.').unwrap_or_default();
        let written = match kind {
            "response.output_text" => Some((prose, "text")),
            "response.function_call_arguments" => Some((ARGUMENTS, "arguments")),
            "response.custom_tool_call_input" => Some((INPUT, "input")),
            _ => None,
        };
        match (written, step) {
            (Some((slot, _)), "delta") => self.piece((index, slot), data.get("delta")),
            (Some((slot, field)), _) => self.field(slot, data, field),
            (None, _) => {}
        }
        if step == "done" && (written.is_some() || kind == "response.output_item") {
            self.ended.insert(index);
        }
        for part in each(data, "part").filter(|part| text(part, "type") == "output_text") {
            self.field(prose, part, "text");
        }
        for item in
            each(given(data, "response").unwrap_or(data), "output").chain(each(data, "item"))
        {
            match text(item, "type") {
                "message" => self.parts(item),
                "function_call" => self.field(ARGUMENTS, item, "arguments"),
                "custom_tool_call" => self.field(INPUT, item, "input"),
                _ => {}
            }
        }
    }

    fn message(&mut self, data: &'n Node<'a>) {
        let (index, message) =
            (count(data, "index").unwrap_or(0), given(data, "message").unwrap_or(data));
        self.parts(message);
        for block in each(message, "content").chain(each(data, "content_block")) {
            if text(block, "type") == "tool_use" {
                self.field(ARGUMENTS, block, "input");
            }
        }
        if let Some(block) = given(data, "delta").or_else(|| given(data, "content_block")) {
            self.piece((index, PROSE), block.get("text"));
            self.piece((index, ARGUMENTS), block.get("partial_json"));
        }
        self.ended.extend((text(data, "type") == "content_block_stop").then_some(index));
    }

    fn candidate(&mut self, candidate: &'n Node<'a>) {
        let index = count(candidate, "index").unwrap_or(0);
        for part in each(candidate, "content").flat_map(|content| each(content, "parts")) {
            let is_thought = given(part, "thought").and_then(Node::as_bool) == Some(true);
            self.piece((index, Slot::Prose(is_thought.into())), part.get("text"));
            each(part, "functionCall").for_each(|call| self.field(ARGUMENTS, call, "args"));
        }
        self.ended.extend(first(candidate, "finishReason").map(|_| index));
    }

    fn parts(&mut self, message: &'n Node<'a>) {
        let parts = each(message, "content");
        self.whole.extend(parts.map(|part| (PROSE, part.get("text").unwrap_or(part))));
    }

    fn field(&mut self, slot: Slot, holder: &'n Node<'a>, name: &str) {
        self.whole.extend(holder.get(name).map(|node| (slot, node)));
    }

    /// Some servers send a call's arguments as an object, which is then whole.
    fn piece(&mut self, place @ (_, slot): Place, node: Option<&'n Node<'a>>) {
        match node {
            Some(node) if node.as_str().is_some() => self.pieces.push((place, node)),
            node => self.whole.extend(node.map(|node| (slot, node))),
        }
    }
}

fn chat_calls<'n, 'a>(message: &'n Node<'a>) -> impl Iterator<Item = (Slot, &'n Node<'a>)> {
    let calls = each(message, "tool_calls").filter_map(|call| {
        let index = count(call, "index").unwrap_or(0);
        match given(call, "function") {
            Some(function) => Some((Slot::Arguments(Some(index)), function.get("arguments")?)),
            None => Some((Slot::Input(index), call.get("custom")?.get("input")?)),
        }
    });
    calls.chain(
        each(message, "function_call").filter_map(|call| Some((ARGUMENTS, call.get("arguments")?))),
    )
}

/// An event that adds `text` to the text at a place.
pub(super) fn delta(
    api: Api,
    (index, slot): Place,
    envelope: &str,
    text: &str,
    number: u64,
) -> Event {
    let text = quote(text);
    let (name, fields) = match api {
        Api::ChatCompletions => {
            let call =
                |index, body: String| format!(r#""tool_calls":[{{"index":{index},{body}}}]"#);
            let delta = match slot {
                Slot::Prose(_) => format!(r#""content":{text}"#),
                Slot::Arguments(None) => format!(r#""function_call":{{"arguments":{text}}}"#),
                Slot::Arguments(Some(index)) => {
                    call(index, format!(r#""function":{{"arguments":{text}}}"#))
                }
                Slot::Input(index) => call(index, format!(r#""custom":{{"input":{text}}}"#)),
            };
            (
                None,
                format!(
                    r#""choices":[{{"index":{index},"delta":{{{delta}}},"finish_reason":null}}]"#
                ),
            )
        }
        Api::Responses => {
            let (name, own) = match slot {
                Slot::Prose(within) => (
                    "response.output_text.delta",
                    format!(r#""content_index":{within},"logprobs":[],"#),
                ),
                Slot::Arguments(_) => ("response.function_call_arguments.delta", String::new()),
                Slot::Input(_) => ("response.custom_tool_call_input.delta", String::new()),
            };
            (
                Some(name),
                format!(r#""sequence_number":{number},"output_index":{index},{own}"delta":{text}"#),
            )
        }
        Api::Messages => {
            let delta = match slot {
                Slot::Prose(_) => format!(r#""type":"text_delta","text":{text}"#),
                _ => format!(r#""type":"input_json_delta","partial_json":{text}"#),
            };
            (Some("content_block_delta"), format!(r#""index":{index},"delta":{{{delta}}}"#))
        }
        _ => {
            let thought = if slot == Slot::Prose(1) { r#","thought":true"# } else { "" };
            let content = format!(r#"{{"role":"model","parts":[{{"text":{text}{thought}}}]}}"#);
            (None, format!(r#""candidates":[{{"index":{index},"content":{content}}}]"#))
        }
    };
    let kind = name.map(|name| format!(r#""type":"{name}","#)).unwrap_or_default();
    Event::new(name, None, format!("{{{kind}{envelope}{fields}}}").as_bytes())
}
