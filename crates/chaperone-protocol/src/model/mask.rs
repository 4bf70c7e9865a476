//! Personal data taken out of a model's prose, and placeholders put back in its prose and its
//! calls, wherever a stream splits them.

mod places;

use std::collections::BTreeMap;
use std::sync::Arc;

use chaperone_call::json::Node;
use chaperone_detect::private::{self, Kinds};
use chaperone_detect::redact::{Counts, Placeholders, Redactor};

use self::places::{Place, Slot, Written, delta};
use super::fields::{count, envelope, raw};
use super::{AnswerError, Api};
use crate::splice::Splice;
use crate::sse::Event;

/// How many texts of one answer may be unfinished at once.
const MAX_OPEN_TEXTS: usize = 1024;

/// Holds back the end of each text of a stream until it can be no part of a finding or a mark.
pub struct Mask {
    api: Api,
    editor: Editor,
    open: BTreeMap<Place, Open>,
    /// How many events were put in, by which the numbers of the later ones move.
    added: u64,
}

struct Editor {
    redactor: Redactor<'static>,
    placeholders: Arc<Placeholders>,
}

struct Open {
    held: String,
    /// The text's first character that is not a space.
    opening: Option<char>,
    /// The fields that each of this text's events repeats.
    envelope: String,
}

impl Mask {
    /// `None` if there is nothing to take out or put back.
    pub fn new(api: Api, kinds: Kinds, placeholders: Arc<Placeholders>) -> Option<Self> {
        (!kinds.is_empty() || !placeholders.is_empty()).then(|| {
            let editor = Editor { redactor: Redactor::built_in(kinds), placeholders };
            Self { api, editor, open: BTreeMap::new(), added: 0 }
        })
    }

    pub fn counts(&self) -> Counts {
        self.editor.redactor.counts.clone()
    }

    /// Edits an answer that comes whole.
    pub fn whole(&mut self, body: &[u8], answer: &Node<'_>, splice: &mut Splice) {
        let Written { whole, pieces, .. } = Written::of(self.api, answer);
        for (slot, node) in
            whole.into_iter().chain(pieces.into_iter().map(|((_, slot), node)| (slot, node)))
        {
            self.editor.node(body, slot, node, splice);
        }
    }

    /// Edits one event's data. Gives the events that must go before it, with the ends of texts.
    pub fn apply(
        &mut self,
        body: &[u8],
        data: &Node<'_>,
        splice: &mut Splice,
    ) -> Result<Vec<Event>, AnswerError> {
        let Written { whole, pieces, ended } = Written::of(self.api, data);
        // In a stream a whole text repeats its pieces, whose findings have been counted.
        let counts = self.counts();
        whole.into_iter().for_each(|(slot, node)| self.editor.node(body, slot, node, splice));
        self.editor.redactor.counts = counts;

        let last: BTreeMap<_, _> =
            pieces.iter().map(|(place, node)| (*place, node.span.start)).collect();
        for (place @ (index, slot), node) in pieces {
            let open = self.open.entry(place).or_insert_with(|| Open {
                held: String::new(),
                opening: None,
                envelope: envelope(body, data),
            });
            let piece = node.as_str().unwrap_or_default();
            open.held += piece;
            open.opening = open.opening.or_else(|| opening(piece));
            let ends = ended.contains(&index) && last.get(&place) == Some(&node.span.start);
            let ready = if ends { open.held.len() } else { self.editor.settled(slot, &open.held) };
            let edited = self.editor.text(slot, open.opening, open.held.drain(..ready).as_str());
            if edited != piece {
                splice.replace_with_string(node, &edited);
            }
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
        let ended = self.open.extract_if(.., |(index, _), _| has_ended(*index));
        let rest = ended.filter(|(_, open)| !open.held.is_empty());
        rest.map(|(place @ (_, slot), open)| {
            let number = number.saturating_add(self.added);
            self.added += 1;
            let text = self.editor.text(slot, open.opening, &open.held);
            delta(self.api, place, &open.envelope, &text, number)
        })
        .collect()
    }
}

impl Editor {
    fn settled(&self, slot: Slot, text: &str) -> usize {
        let masked = match slot {
            Slot::Prose(_) => private::settled(text, self.redactor.kinds()),
            _ => text.len(),
        };
        self.placeholders.settled(text.get(..masked).unwrap_or_default())
    }

    /// Masks first, so that the agent does get back what it sent itself.
    fn text(&mut self, slot: Slot, opening: Option<char>, text: &str) -> String {
        match slot {
            Slot::Prose(_) => {
                self.placeholders.restore(&self.redactor.prose(text), opening == Some('{'))
            }
            Slot::Arguments(_) => self.placeholders.restore(text, true),
            Slot::Input(_) => self.placeholders.restore(text, false),
        }
    }

    fn node(&mut self, body: &[u8], slot: Slot, node: &Node<'_>, splice: &mut Splice) {
        let text = match (node.as_str(), slot) {
            (Some(text), _) => text,
            (None, Slot::Arguments(_)) => raw(body, node),
            (None, _) => return,
        };
        match self.text(slot, opening(text), text) {
            edited if edited == text => {}
            edited if node.as_str().is_some() => splice.replace_with_string(node, &edited),
            edited => splice.replace(node.span.clone(), edited),
        }
    }
}

fn opening(text: &str) -> Option<char> {
    text.trim_start().chars().next()
}
