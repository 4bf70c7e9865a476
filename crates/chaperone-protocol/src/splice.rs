//! Edits to a JSON body that leave every other byte as it was.

use std::cmp::Reverse;
use std::ops::Range;

use chaperone_call::json::Node;

/// Edits to one body, by the spans of its parsed nodes.
///
/// An edit inside a span that another edit replaces or removes has no effect.
#[derive(Debug, Default)]
pub struct Splice {
    edits: Vec<(Range<usize>, Vec<u8>)>,
}

impl Splice {
    pub fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    /// Puts `bytes` in place of a span. They must leave the body valid.
    pub fn replace(&mut self, span: Range<usize>, bytes: impl Into<Vec<u8>>) {
        self.edits.push((span, bytes.into()));
    }

    /// Puts a JSON string in place of a value.
    pub fn replace_with_string(&mut self, value: &Node<'_>, text: &str) {
        self.replace(value.span.clone(), quote(text));
    }

    /// Gives an object's field the value `json`, adding the field if it is missing.
    pub fn set_field(&mut self, object: &Node<'_>, name: &str, json: &str) {
        self.set_fields(object, &[(name, json)]);
    }

    /// The same for several fields. Those added to one object must be added in one step.
    pub fn set_fields(&mut self, object: &Node<'_>, fields: &[(&str, &str)]) {
        let mut added = Vec::new();
        for (name, json) in fields {
            match object.get(name) {
                Some(value) => self.replace(value.span.clone(), *json),
                None => added.push(format!("{}:{json}", quote(name))),
            }
        }
        if !added.is_empty() {
            let comma = if object.fields().is_empty() { "" } else { "," };
            let first = object.span.start + 1;
            self.replace(first..first, added.join(",") + comma);
        }
    }

    /// Takes the items that `remove` picks out of a list, with their commas.
    pub fn remove_items<'a>(&mut self, list: &Node<'a>, mut remove: impl FnMut(&Node<'a>) -> bool) {
        let mut items = list.items().iter().peekable();
        let (mut kept_one, mut previous_end) = (false, list.span.start);
        while let Some(item) = items.next() {
            if !remove(item) {
                kept_one = true;
            } else if kept_one {
                self.replace(previous_end..item.span.end, []);
            } else {
                let end = items.peek().map_or(item.span.end, |next| next.span.start);
                self.replace(item.span.start..end, []);
            }
            previous_end = item.span.end;
        }
    }

    /// The body with the edits made. It must be the one that the spans came from.
    pub fn apply(mut self, body: &[u8]) -> Vec<u8> {
        // At one place, an insertion goes first, then the edit that covers the others.
        self.edits.sort_by_key(|(span, _)| (span.start, !span.is_empty(), Reverse(span.end)));
        let mut edited = Vec::with_capacity(body.len());
        let mut copied = 0;
        for (span, bytes) in self.edits {
            if let Some(untouched) = body.get(copied..span.start) {
                edited.extend_from_slice(untouched);
                edited.extend_from_slice(&bytes);
                copied = span.end;
            }
        }
        edited.extend_from_slice(body.get(copied..).unwrap_or_default());
        edited
    }
}

/// Text as a JSON string, quotes included.
pub fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[cfg(test)]
mod tests;
