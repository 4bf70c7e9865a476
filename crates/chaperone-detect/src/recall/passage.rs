//! Text that is ready to be remembered, and whose voice it is in.

use std::borrow::Cow;
use std::sync::Arc;

use chaperone_call::json::{Kind, Node};
use chaperone_call::{Number, Object, Params, Value};

use super::text::{Text, Writer};

/// What a passage costs beyond its text: its allocations, and its places in a session.
const OVERHEAD: usize = 224;

/// The parts of an operation's result that no outsider can write: `returns.trusted`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Trusted {
    #[default]
    Nothing,
    Everything,
    /// Field names at any depth, each with all that it holds.
    Fields(Vec<String>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Voice {
    User = 0,
    Backend = 1,
    Untrusted = 2,
    Sent = 3,
    /// Stands in for sent text that did not fit.
    Horizon = 4,
}

/// Clones share the text. A `source` is a short label that is safe to show in a reason, such as
/// `consumer.ticket (req_123)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Passage {
    pub(super) voice: Voice,
    pub(super) source: Box<str>,
    /// Of the voice and the whole text, whatever the source.
    pub(super) digest: u128,
    pub(super) text: Arc<Text>,
}

impl Passage {
    pub fn user(source: impl AsRef<str>, text: &str) -> Self {
        Self::of_text(Voice::User, source.as_ref(), text)
    }

    pub fn untrusted(source: impl AsRef<str>, text: &str) -> Self {
        Self::of_text(Voice::Untrusted, source.as_ref(), text)
    }

    /// A result that cannot be read. The agent may well read it, so it exposes the session.
    pub fn unreadable(source: impl AsRef<str>) -> Self {
        Self::untrusted(source, "")
    }

    /// What an allowed call sent. It must be added before that call's result.
    pub fn sent(source: impl AsRef<str>, params: &Params) -> Self {
        let mut writer = Writer::default();
        write_fields(&mut writer, params);
        Self::new(Voice::Sent, source.as_ref(), writer.finish())
    }

    /// A result that is not JSON. It has no fields, so it is trusted whole or not at all.
    pub fn from_text(source: impl AsRef<str>, text: &str, trusted: &Trusted) -> Vec<Self> {
        let voice = if *trusted == Trusted::Everything { Voice::Backend } else { Voice::Untrusted };
        vec![Self::of_text(voice, source.as_ref(), text)]
    }

    pub fn from_json(source: impl AsRef<str>, result: &Node<'_>, trusted: &Trusted) -> Vec<Self> {
        let mut parts = Parts::default();
        match trusted {
            Trusted::Everything => write_node(&mut parts.backend, result),
            Trusted::Fields(names) => parts.sort(result, names),
            Trusted::Nothing => {
                write_node(&mut parts.untrusted, result);
                parts.exposes = true;
            }
        }
        let passage = |voice, text| Self::new(voice, source.as_ref(), text);
        let backend = Some(parts.backend.finish()).filter(|text| !text.is_empty());
        let untrusted = parts.exposes.then(|| passage(Voice::Untrusted, parts.untrusted.finish()));
        backend.map(|text| passage(Voice::Backend, text)).into_iter().chain(untrusted).collect()
    }

    pub(super) fn horizon() -> Self {
        Self::new(Voice::Horizon, "", Text::default())
    }

    pub(super) fn bytes(&self) -> usize {
        OVERHEAD + self.source.len() + self.text.size()
    }

    /// It keeps its digest, so the whole passage is still known when it comes again.
    pub(super) fn clipped(self, bytes: usize) -> Self {
        if self.bytes() <= bytes || self.text.is_empty() {
            return self;
        }
        let room = bytes.saturating_sub(OVERHEAD + self.source.len() + 16);
        Self { text: Arc::new(self.text.head(room)), ..self }
    }

    fn of_text(voice: Voice, source: &str, text: &str) -> Self {
        let mut writer = Writer::default();
        writer.push(text);
        Self::new(voice, source, writer.finish())
    }

    fn new(voice: Voice, source: &str, text: Text) -> Self {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&text.bytes);
        text.edge_bytes().for_each(|bits| _ = hasher.update(&bits));
        let hash = hasher.update(&[voice as u8]).finalize();
        let digest = hash.as_bytes().first_chunk().copied().map_or(0, u128::from_le_bytes);
        Self { voice, source: source.into(), digest, text: Arc::new(text) }
    }
}

/// A result, sorted by who could have written each part.
#[derive(Default)]
struct Parts {
    backend: Writer,
    untrusted: Writer,
    exposes: bool,
}

impl Parts {
    fn sort(&mut self, node: &Node<'_>, trusted: &[String]) {
        match &node.kind {
            Kind::Null => {}
            Kind::String(text) if text.is_empty() => {}
            Kind::List(items) => items.iter().for_each(|item| self.sort(item, trusted)),
            Kind::Object(fields) => {
                for (name, field) in fields {
                    if trusted.iter().any(|listed| listed == name.as_str()) {
                        write_node(&mut self.backend, field);
                    } else {
                        self.exposes |= !is_field_name(name);
                        self.untrusted.push(name);
                        self.sort(field, trusted);
                    }
                }
            }
            Kind::Bool(_) | Kind::Number(_) | Kind::String(_) => {
                self.exposes = true;
                write_node(&mut self.untrusted, node);
            }
        }
    }
}

/// Whether a key is mere structure, as `items` is around trusted fields. Any other key is data.
fn is_field_name(key: &str) -> bool {
    key.len() <= 32
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && key.bytes().filter(u8::is_ascii_digit).count() <= 4
}

fn write_node(writer: &mut Writer, node: &Node<'_>) {
    match &node.kind {
        Kind::String(text) => writer.push(text),
        Kind::List(items) => items.iter().for_each(|item| write_node(writer, item)),
        Kind::Object(fields) => {
            for (name, field) in fields {
                writer.push(name);
                write_node(writer, field);
            }
        }
        Kind::Null | Kind::Bool(_) | Kind::Number(_) => write_value(writer, &node.to_value()),
    }
}

fn write_fields(writer: &mut Writer, fields: &Object) {
    for (name, value) in fields.iter() {
        writer.push(name);
        write_value(writer, value);
    }
}

fn write_value(writer: &mut Writer, value: &Value) {
    match value {
        Value::Null => {}
        Value::Bool(flag) => writer.push(if *flag { "true" } else { "false" }),
        Value::Number(number) => writer.push(&without_exponent(number)),
        Value::String(text) | Value::Text(text) => writer.push(text),
        Value::List(items) => items.iter().for_each(|item| write_value(writer, item)),
        Value::Object(fields) => write_fields(writer, fields),
        Value::File(file) => writer.push(&file.name),
    }
}

pub(super) fn without_exponent(number: &Number) -> Cow<'_, str> {
    let exact = number.as_str().contains(['e', 'E']).then(|| number.decimal()).flatten();
    exact.map_or(Cow::Borrowed(number.as_str()), |decimal| Cow::Owned(decimal.to_string()))
}
