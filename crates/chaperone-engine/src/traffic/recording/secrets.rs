//! Takes keys and credentials out of an entry. No header is ever in one, but an agent may put a
//! secret in its params, and a backend in its answer.

use chaperone_call::{KEY_PREFIX, Object, Value};
use chaperone_detect::document::{Document, Edits, Piece, apply};
use chaperone_detect::private::Kind;
use chaperone_detect::redact::Redactor;
use chaperone_policy::{Policy, key_hash};

use crate::traffic::Utterance;
use crate::{Entry, Event};

/// A shorter word is not looked up among the agents' keys.
const MIN_KEY_BYTES: usize = 8;

struct Finder<'a> {
    redactor: Redactor<'static>,
    policy: &'a Policy,
}

pub(super) fn without(entry: &Entry, policy: &Policy) -> Entry {
    let redactor = Redactor::built_in([Kind::Secret].into_iter().collect());
    let (finder, mut entry) = (Finder { redactor, policy }, entry.clone());
    let clean = |text: &mut String| *text = finder.text(text, "");
    match &mut entry.event {
        Event::Prompt { text } => clean(text),
        Event::Result { texts, .. } => texts.iter_mut().flatten().for_each(clean),
        Event::End { .. } => {}
        Event::Call(call) => {
            call.params = finder.fields(&call.params);
            call.path.iter_mut().chain(&mut call.unseen).for_each(clean);
            call.said.iter_mut().for_each(|said| match said {
                Utterance::System(text) | Utterance::User(text) | Utterance::Result(_, text) => {
                    clean(text);
                }
                Utterance::Proposed(_, arguments) => *arguments = finder.fields(arguments),
            });
        }
    }
    entry
}

impl Finder<'_> {
    fn fields(&self, object: &Object) -> Object {
        object.iter().map(|(name, value)| (self.text(name, ""), self.value(value, name))).collect()
    }

    fn value(&self, value: &Value, name: &str) -> Value {
        match value {
            Value::String(text) => Value::String(self.text(text, name).into()),
            Value::Text(text) => Value::Text(self.text(text, name).into()),
            Value::List(items) => {
                Value::List(items.iter().map(|it| self.value(it, name)).collect())
            }
            Value::Object(object) => Value::Object(self.fields(object)),
            _ => value.clone(),
        }
    }

    /// `name` is that of the field which holds it, and may be all that marks a password.
    fn text(&self, text: &str, name: &str) -> String {
        let mut document = Document::text(text);
        document.edit(|piece| {
            let piece = if piece.name.is_empty() { Piece { name, ..piece } } else { piece };
            let found = self.redactor.find(piece).into_iter();
            found.map(|found| (found.span, Kind::Secret.mark().into())).collect()
        });
        apply(document.as_str(), &self.own_keys(document.as_str()))
    }

    /// Chaperone's own keys and tokens, which have no vendor's format.
    fn own_keys(&self, text: &str) -> Edits {
        let (mut edits, mut start) = (Edits::new(), 0);
        for word in text.as_bytes().split(|b| !b.is_ascii_alphanumeric() && !b"_-".contains(b)) {
            let (span, word) =
                (start..start + word.len(), str::from_utf8(word).unwrap_or_default());
            start = span.end + 1;
            if word.len() >= MIN_KEY_BYTES
                && (word.starts_with(KEY_PREFIX)
                    || self.policy.agent_with_key(&key_hash(word)).is_some())
            {
                edits.push((span, Kind::Secret.mark().into()));
            }
        }
        edits
    }
}
