//! Untrusted JSON, read strictly. Each node keeps its place, so that an edit can splice bytes.

use std::borrow::Cow;
use std::ops::Range;

use compact_str::CompactString;
use jiter::{Jiter, JiterError, Peek};

use crate::{Number, Value};

pub const MAX_DEPTH: usize = 64;
/// A value costs far more memory than the two bytes it can be written in.
pub const MAX_VALUES: usize = 500_000;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JsonError {
    #[error("it is not valid JSON: {0}")]
    Syntax(String),
    #[error("its JSON starts with a byte order mark, which backends read differently")]
    ByteOrderMark,
    /// The key is the sender's text, so it is left out of the message.
    #[error("its JSON has a repeated key, which backends read differently")]
    RepeatedKey(String),
    #[error("its JSON is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    #[error("its JSON holds more than {MAX_VALUES} values")]
    TooManyValues,
}

impl From<JiterError> for JsonError {
    fn from(error: JiterError) -> Self {
        Self::Syntax(format!("{} at byte {}", error.error_type, error.index))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node<'a> {
    /// Where the value stands in the parsed bytes, quotes and brackets included.
    pub span: Range<usize>,
    pub kind: Kind<'a>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind<'a> {
    Null,
    Bool(bool),
    Number(&'a str),
    String(Cow<'a, str>),
    List(Vec<Node<'a>>),
    Object(Vec<(CompactString, Node<'a>)>),
}

pub fn parse(bytes: &[u8]) -> Result<Node<'_>, JsonError> {
    if bytes.starts_with(b"\xEF\xBB\xBF") {
        return Err(JsonError::ByteOrderMark);
    }
    let text = str::from_utf8(bytes).map_err(|error| {
        JsonError::Syntax(format!("invalid UTF-8 at byte {}", error.valid_up_to()))
    })?;
    let mut reader = Reader { text, jiter: Jiter::new(bytes), values: 0 };
    let root = reader.node(0)?;
    reader.jiter.finish()?;
    Ok(root)
}

impl<'a> Node<'a> {
    pub fn get(&self, name: &str) -> Option<&Node<'a>> {
        self.fields().iter().find(|(key, _)| key == name).map(|(_, node)| node)
    }

    /// An object's fields; none for any other kind.
    pub fn fields(&self) -> &[(CompactString, Node<'a>)] {
        match &self.kind {
            Kind::Object(fields) => fields,
            _ => &[],
        }
    }

    /// A list's items; none for any other kind.
    pub fn items(&self) -> &[Node<'a>] {
        match &self.kind {
            Kind::List(items) => items,
            _ => &[],
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        match &self.kind {
            Kind::String(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_u64(&self) -> Option<u64> {
        match self.kind {
            Kind::Number(digits) => digits.parse().ok(),
            _ => None,
        }
    }

    pub fn as_bool(&self) -> Option<bool> {
        match self.kind {
            Kind::Bool(flag) => Some(flag),
            _ => None,
        }
    }

    pub fn to_value(&self) -> Value {
        match &self.kind {
            Kind::Null => Value::Null,
            Kind::Bool(flag) => Value::Bool(*flag),
            Kind::Number(digits) => Value::Number(Number::from_json(digits)),
            Kind::String(text) => Value::String(text.as_ref().into()),
            Kind::List(items) => Value::List(items.iter().map(Self::to_value).collect()),
            Kind::Object(fields) => Value::Object(
                fields.iter().map(|(name, node)| (name.clone(), node.to_value())).collect(),
            ),
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    jiter: Jiter<'a>,
    values: usize,
}

impl<'a> Reader<'a> {
    fn node(&mut self, depth: usize) -> Result<Node<'a>, JsonError> {
        self.values += 1;
        if self.values > MAX_VALUES {
            return Err(JsonError::TooManyValues);
        }
        let peek = self.jiter.peek()?;
        let start = self.jiter.current_index();
        let kind = match peek {
            Peek::Array | Peek::Object if depth == MAX_DEPTH => return Err(JsonError::TooDeep),
            Peek::Array => self.list(depth + 1)?,
            Peek::Object => self.object(depth + 1)?,
            Peek::String => Kind::String(self.string(start)?),
            Peek::True | Peek::False => Kind::Bool(self.jiter.known_bool(peek)?),
            Peek::Null => self.jiter.known_null().map(|()| Kind::Null)?,
            _ => {
                let length = self.jiter.known_number_bytes(peek)?.len();
                Kind::Number(self.text.get(start..start + length).unwrap_or_default())
            }
        };
        Ok(Node { span: start..self.jiter.current_index(), kind })
    }

    fn string(&mut self, quote: usize) -> Result<Cow<'a, str>, JsonError> {
        let decoded = self.jiter.known_str()?;
        // Without escapes, the parser hands back a slice of the input, which need not be copied.
        Ok(match self.text.get(quote + 1..quote + 1 + decoded.len()) {
            Some(raw) if std::ptr::eq(raw, decoded) => Cow::Borrowed(raw),
            _ => Cow::Owned(decoded.to_owned()),
        })
    }

    fn list(&mut self, depth: usize) -> Result<Kind<'a>, JsonError> {
        let mut items = Vec::new();
        let mut next = self.jiter.known_array()?;
        while next.is_some() {
            items.push(self.node(depth)?);
            next = self.jiter.array_step()?;
        }
        Ok(Kind::List(items))
    }

    fn object(&mut self, depth: usize) -> Result<Kind<'a>, JsonError> {
        let mut fields = Vec::new();
        let mut next = self.jiter.known_object()?.map(CompactString::from);
        while let Some(name) = next {
            fields.push((name, self.node(depth)?));
            next = self.jiter.next_key()?.map(CompactString::from);
        }
        match repeated(&fields) {
            Some(name) => Err(JsonError::RepeatedKey(name.into())),
            None => Ok(Kind::Object(fields)),
        }
    }
}

fn repeated<'f>(fields: &'f [(CompactString, Node<'_>)]) -> Option<&'f str> {
    let mut names = fields.iter().map(|(name, _)| name.as_str());
    if fields.len() <= 16 {
        while let Some(name) = names.next() {
            if names.clone().any(|later| later == name) {
                return Some(name);
            }
        }
        return None;
    }
    let mut seen = foldhash::HashSet::default();
    names.find(|name| !seen.insert(*name))
}

#[cfg(test)]
mod tests;
