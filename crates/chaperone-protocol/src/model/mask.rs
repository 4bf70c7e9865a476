//! Personal data taken out of a model's prose, wherever a stream splits it.

use std::collections::{BTreeMap, BTreeSet};

use chaperone_call::json::Node;
use chaperone_detect::private::{self, Kinds};

use super::fields::{count, each, first, given, members, text};
use super::{AnswerError, Api};
use crate::splice::{Splice, quote};
use crate::sse::Event;

/// How many texts of one answer may be unfinished at once.
const MAX_OPEN_TEXTS: usize = 256;

/// A choice, block or item, and a text within it.
type Place = (u64, u64);

/// The prose in an answer or in one event.
#[derive(Default)]
struct Prose<'n, 'a> {
    whole: Vec<&'n Node<'a>>,
    pieces: Vec<(Place, &'n Node<'a>)>,
    /// The choices, blocks or items whose texts end here.
    ended: BTreeSet<u64>,
}

/// Masks an answer that comes whole.
pub fn whole(api: Api, answer: &Node<'_>, kinds: Kinds, splice: &mut Splice) {
    let Prose { whole, pieces, .. } = Prose::of(api, answer);
    for node in whole.into_iter().chain(pieces.into_iter().map(|(_, node)| node)) {
        replace(splice, node, &masked(node.as_str().unwrap_or_default(), kinds));
    }
}

/// Holds back the end of each text of a stream until it can be no part of a finding.
pub struct Mask {
    api: Api,
    kinds: Kinds,
    open: BTreeMap<Place, Open>,
    /// How many events were put in, by which the numbers of the later ones move.
    added: u64,
}

struct Open {
    held: String,
    /// The fields that each of this text's events repeats.
    envelope: String,
}

impl Mask {
    pub fn new(api: Api, kinds: Kinds) -> Self {
        Self { api, kinds, open: BTreeMap::new(), added: 0 }
    }

    /// Masks one event's data. Gives the events that must go before it, with the ends of texts.
    pub fn apply(
        &mut self,
        body: &[u8],
        data: &Node<'_>,
        splice: &mut Splice,
    ) -> Result<Vec<Event>, AnswerError> {
        let Prose { whole, pieces, ended } = Prose::of(self.api, data);
        for node in whole {
            replace(splice, node, &masked(node.as_str().unwrap_or_default(), self.kinds));
        }
        let last: BTreeMap<_, _> =
            pieces.iter().map(|(place, node)| (*place, node.span.start)).collect();
        for (place, node) in pieces {
            let envelope =
                |name: &str| matches!(name, "id" | "object" | "created" | "model" | "item_id");
            let open = self.open.entry(place).or_insert_with(|| Open {
                held: String::new(),
                envelope: members(body, data, envelope),
            });
            open.held += node.as_str().unwrap_or_default();
            let ends = ended.contains(&place.0) && last.get(&place) == Some(&node.span.start);
            let ready =
                if ends { open.held.len() } else { private::settled(&open.held, self.kinds) };
            replace(splice, node, &masked(open.held.drain(..ready).as_str(), self.kinds));
            if self.open.len() > MAX_OPEN_TEXTS {
                return Err(AnswerError::Irregular("it writes too many texts at once"));
            }
        }
        let number = count(data, "sequence_number");
        let before = self.close(|index| ended.contains(&index), number.unwrap_or(0));
        if let Some(number) = number.filter(|_| self.added > 0) {
            let moved = number.saturating_add(self.added);
            splice.set_field(data, "sequence_number", &moved.to_string());
        }
        Ok(before)
    }

    /// The events with all that is still held, for a stream that ends without closing its texts.
    pub fn close_all(&mut self) -> Vec<Event> {
        self.close(|_| true, 0)
    }

    fn close(&mut self, has_ended: impl Fn(u64) -> bool, number: u64) -> Vec<Event> {
        let (api, kinds) = (self.api, self.kinds);
        let ended = self.open.extract_if(.., |(index, _), _| has_ended(*index));
        let rest = ended.filter(|(_, open)| !open.held.is_empty());
        rest.map(|(place, open)| {
            let number = number.saturating_add(self.added);
            self.added += 1;
            delta(api, place, &open.envelope, &masked(&open.held, kinds), number)
        })
        .collect()
    }
}

impl<'n, 'a> Prose<'n, 'a> {
    fn of(api: Api, data: &'n Node<'a>) -> Self {
        let mut prose = Self::default();
        match api {
            Api::ChatCompletions => each(data, "choices").for_each(|choice| prose.choice(choice)),
            Api::Responses => prose.response(data),
            Api::Messages => prose.message(data),
            _ => each(data, "candidates").for_each(|candidate| prose.candidate(candidate)),
        }
        prose
    }

    fn choice(&mut self, choice: &'n Node<'a>) {
        let index = count(choice, "index").unwrap_or(0);
        self.parts(given(choice, "message"));
        self.piece((index, 0), given(choice, "delta").and_then(|delta| delta.get("content")));
        self.ended.extend((!text(choice, "finish_reason").is_empty()).then_some(index));
    }

    fn response(&mut self, data: &'n Node<'a>) {
        let index = count(data, "output_index").unwrap_or(0);
        match text(data, "type") {
            "response.output_text.delta" => {
                self.piece((index, count(data, "content_index").unwrap_or(0)), data.get("delta"));
            }
            "response.output_text.done" | "response.output_item.done" => {
                _ = self.ended.insert(index)
            }
            _ => {}
        }
        let texts = each(data, "part")
            .chain([data])
            .filter(|part| text(part, "type").contains("output_text"));
        self.whole.extend(texts.filter_map(|part| part.get("text")));
        let items =
            each(given(data, "response").unwrap_or(data), "output").chain(each(data, "item"));
        self.parts(items.filter(|item| text(item, "type") == "message"));
    }

    fn message(&mut self, data: &'n Node<'a>) {
        let index = count(data, "index").unwrap_or(0);
        self.parts([given(data, "message").unwrap_or(data)]);
        let block = given(data, "delta").or_else(|| given(data, "content_block"));
        self.piece((index, 0), block.and_then(|block| block.get("text")));
        self.ended.extend((text(data, "type") == "content_block_stop").then_some(index));
    }

    fn candidate(&mut self, candidate: &'n Node<'a>) {
        let index = count(candidate, "index").unwrap_or(0);
        for part in each(candidate, "content").flat_map(|content| each(content, "parts")) {
            let is_thought = given(part, "thought").and_then(Node::as_bool) == Some(true);
            self.piece((index, is_thought.into()), part.get("text"));
        }
        self.ended.extend(first(candidate, "finishReason").map(|_| index));
    }

    fn parts(&mut self, messages: impl IntoIterator<Item = &'n Node<'a>>) {
        let parts = messages.into_iter().flat_map(|message| each(message, "content"));
        self.whole.extend(parts.map(|part| part.get("text").unwrap_or(part)));
    }

    fn piece(&mut self, place: Place, node: Option<&'n Node<'a>>) {
        self.pieces.extend(node.filter(|node| node.as_str().is_some()).map(|node| (place, node)));
    }
}

/// An event that adds `prose` to the text at a place.
fn delta(api: Api, (index, within): Place, envelope: &str, prose: &str, number: u64) -> Event {
    let prose = quote(prose);
    let (name, fields) = match api {
        Api::ChatCompletions => (
            None,
            format!(
                r#""choices":[{{"index":{index},"delta":{{"content":{prose}}},"finish_reason":null}}]"#
            ),
        ),
        Api::Responses => (
            Some("response.output_text.delta"),
            format!(
                r#""sequence_number":{number},"output_index":{index},"content_index":{within},"logprobs":[],"delta":{prose}"#
            ),
        ),
        Api::Messages => (
            Some("content_block_delta"),
            format!(r#""index":{index},"delta":{{"type":"text_delta","text":{prose}}}"#),
        ),
        _ => {
            let thought = if within == 1 { r#","thought":true"# } else { "" };
            let content = format!(r#"{{"role":"model","parts":[{{"text":{prose}{thought}}}]}}"#);
            (None, format!(r#""candidates":[{{"index":{index},"content":{content}}}]"#))
        }
    };
    let kind = name.map(|name| format!(r#""type":"{name}","#)).unwrap_or_default();
    Event::new(name, None, format!("{{{kind}{envelope}{fields}}}").as_bytes())
}

fn masked(prose: &str, kinds: Kinds) -> String {
    let (mut masked, mut copied) = (String::new(), 0);
    for found in private::find(prose, kinds) {
        masked.extend([prose.get(copied..found.span.start).unwrap_or_default(), found.kind.mark()]);
        copied = found.span.end;
    }
    masked + prose.get(copied..).unwrap_or_default()
}

fn replace(splice: &mut Splice, node: &Node<'_>, prose: &str) {
    if node.as_str().is_some_and(|written| written != prose) {
        splice.replace_with_string(node, prose);
    }
}
