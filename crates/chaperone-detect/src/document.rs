//! The texts within a document, and edits to them that leave every other byte as it was.
//!
//! JSON is read token by token and no tree is built. So a result of any size or depth can be read,
//! and one with a repeated key has both of its values read.

mod tokens;

use std::borrow::Cow;
use std::ops::Range;

use foldhash::HashMap;
use serde::de::IgnoredAny;

use tokens::{Place, Token};

/// How deep JSON inside strings is read as JSON. Below that it is read as text.
const MAX_NESTED: usize = 3;

/// Spans of a text and what replaces each, in order and not overlapping.
pub type Edits = Vec<(Range<usize>, String)>;

/// One text of a document: all of a plain one, or a string, a number or a key of JSON.
#[derive(Clone, Copy, Debug)]
pub struct Piece<'a> {
    pub text: &'a str,
    /// The field that holds it, if any does.
    pub name: &'a str,
    /// False for a number or a key.
    pub is_prose: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Document<'a> {
    text: Cow<'a, str>,
    is_json: bool,
    is_edited: bool,
}

impl<'a> Document<'a> {
    /// A value that is known to be valid JSON, of any type.
    pub fn json(text: impl Into<Cow<'a, str>>) -> Self {
        Self { text: text.into(), is_json: true, is_edited: false }
    }

    /// Read as JSON if it turns out to be JSON.
    pub fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self { text: text.into(), is_json: false, is_edited: false }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The text as it is now, if that is not how it began.
    pub fn edited(&self) -> Option<&str> {
        self.is_edited.then_some(&self.text)
    }

    pub fn into_owned(self) -> Document<'static> {
        Document { text: self.text.into_owned().into(), ..self }
    }

    pub fn visit(&self, mut found: impl FnMut(Piece<'_>)) {
        self.edits(&mut |piece| {
            found(piece);
            Edits::new()
        });
    }

    /// JSON stays valid: what is put in gets escaped, and a number that is edited becomes a string.
    pub fn edit(&mut self, mut editor: impl FnMut(Piece<'_>) -> Edits) {
        let edits = self.edits(&mut editor);
        if !edits.is_empty() {
            (self.text, self.is_edited) = (apply(&self.text, &edits).into(), true);
        }
    }

    fn edits(&self, editor: &mut dyn FnMut(Piece<'_>) -> Edits) -> Edits {
        match self.is_json || is_json(&self.text) {
            true => in_json(&self.text, 0, editor),
            false => editor(Piece { text: &self.text, name: "", is_prose: true }),
        }
    }
}

/// Whether a text is a JSON object, list or string, or several lines of them.
pub fn is_json(text: &str) -> bool {
    let opens = |text: &str| text.trim_ascii_start().starts_with(['{', '[', '"']);
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    loop {
        let rest = text.get(values.byte_offset()..).unwrap_or_default();
        if !opens(rest) {
            return values.byte_offset() > 0 && rest.trim_ascii().is_empty();
        }
        if !matches!(values.next(), Some(Ok(_))) {
            return false;
        }
    }
}

pub fn apply(text: &str, edits: &Edits) -> String {
    let (mut edited, mut copied) = (String::with_capacity(text.len()), 0);
    for (span, new) in edits {
        edited.extend([text.get(copied..span.start).unwrap_or_default(), new]);
        copied = span.end;
    }
    edited + text.get(copied..).unwrap_or_default()
}

/// Text as it is written between the quotes of a JSON string.
pub fn escape(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted.get(1..quoted.len() - 1).unwrap_or_default().to_owned()
}

fn in_json(json: &str, depth: usize, editor: &mut dyn FnMut(Piece<'_>) -> Edits) -> Edits {
    let (mut all, mut new_keys) = (Edits::new(), HashMap::default());
    tokens::each(json, |Token { span, name, place }| {
        let written = json.get(span.clone()).unwrap_or_default();
        let text = tokens::unescape(written);
        let piece = Piece { text: &text, name, is_prose: place == Place::String };
        // Arguments and results are often JSON inside a string, and must stay valid.
        let is_nested = piece.is_prose && depth < MAX_NESTED && is_json(&text);
        let mut edits = if is_nested { in_json(&text, depth + 1, editor) } else { editor(piece) };
        match place {
            _ if edits.is_empty() => return,
            Place::Number => {
                let new: String = edits.into_iter().map(|(_, new)| new).collect();
                return all.push((span, format!("\"{}\"", escape(&new))));
            }
            // Keys that have become the same are numbered, or a reader would keep only one.
            Place::Key { object } => {
                let count = new_keys.entry((object, apply(&text, &edits))).or_insert(0_usize);
                *count += 1;
                edits.extend((*count > 1).then(|| (text.len()..text.len(), format!("-{count}"))));
            }
            Place::String => {}
        }
        let mut locate = tokens::locator(written);
        all.extend(edits.into_iter().map(|(old, new)| {
            (span.start + locate(old.start)..span.start + locate(old.end), escape(&new))
        }));
    });
    all
}

#[cfg(test)]
mod tests;
