//! Personal data taken out of JSON. Only the matched bytes change.

use std::ops::Range;

use chaperone_call::json::{self, Kind, Node};
use chaperone_detect::private::{self, Kinds};

use super::texts::{self, Piece};
use crate::splice::Splice;

/// How deep JSON inside strings is read as JSON. Below that it is searched as text.
const MAX_NESTED_DOCUMENTS: usize = 3;

/// Spans of a text and what replaces each, in order.
type Marks = Vec<(Range<usize>, String)>;

/// Redacts the text that a request sends to a model.
pub fn request(body: &[u8], root: &Node<'_>, kinds: Kinds, splice: &mut Splice) {
    let mut document = Document { body, kinds, depth: 0, marks: Vec::new() };
    texts::visit(root, &mut |piece| {
        if let Piece::Text(node) | Piece::Data(node) = piece {
            document.value("", node);
        }
    });
    document.marks.into_iter().for_each(|(span, mark)| splice.replace(span, mark));
}

struct Document<'b> {
    body: &'b [u8],
    kinds: Kinds,
    depth: usize,
    marks: Marks,
}

impl Document<'_> {
    fn value(&mut self, name: &str, node: &Node<'_>) {
        match &node.kind {
            Kind::String(text) => {
                let marks = self.as_document(text).unwrap_or_else(|| self.find(name, text));
                self.mark_string(node.span.clone(), marks);
            }
            Kind::Number(digits) => {
                if let Some((_, mark)) = self.find(name, digits).first() {
                    self.marks.push((node.span.clone(), format!("\"{mark}\"")));
                }
            }
            Kind::List(items) => items.iter().for_each(|item| self.value(name, item)),
            Kind::Object(fields) => {
                let (mut start, mut renamed) = (node.span.start, 0);
                for (name, value) in fields {
                    self.key(name, start..value.span.start, &mut renamed);
                    self.value(name, value);
                    start = value.span.end;
                }
            }
            Kind::Null | Kind::Bool(_) => {}
        }
    }

    /// Redacted keys are numbered, since an object cannot have one key twice.
    fn key(&mut self, name: &str, around: Range<usize>, renamed: &mut usize) {
        let mut marks = self.find("", name);
        let Some((_, mark)) = marks.first_mut() else { return };
        *renamed += 1;
        if *renamed > 1 {
            *mark = format!("{mark}-{renamed}");
        }
        let mut quotes =
            memchr::memchr_iter(b'"', self.body.get(around.clone()).unwrap_or_default());
        if let (Some(open), Some(close)) = (quotes.next(), quotes.next_back()) {
            self.mark_string(around.start + open..around.start + close + 1, marks);
        }
    }

    /// Arguments and results are often JSON inside a string, and must stay valid.
    fn as_document(&self, text: &str) -> Option<Marks> {
        let may_be = self.depth < MAX_NESTED_DOCUMENTS && text.trim_start().starts_with(['{', '[']);
        let root = may_be.then(|| json::parse(text.as_bytes()).ok())??;
        let (body, depth) = (text.as_bytes(), self.depth + 1);
        let mut inner = Document { body, kinds: self.kinds, depth, marks: Vec::new() };
        inner.value("", &root);
        Some(inner.marks)
    }

    /// The detectors read a field's name too: nine digits say little without `"ssn":`.
    fn find(&self, name: &str, text: &str) -> Marks {
        let (lead, findings) = match name.len() {
            1..=64 => {
                let field = format!(r#""{name}": "{text}""#);
                (field.len() - text.len() - 1, private::find(&field, self.kinds))
            }
            _ => (0, private::find(text, self.kinds)),
        };
        let inside = |at: usize| at.saturating_sub(lead).min(text.len());
        let marks = findings
            .iter()
            .map(|found| (inside(found.span.start)..inside(found.span.end), found.kind));
        marks
            .filter(|(span, _)| !span.is_empty())
            .map(|(span, kind)| (span, kind.mark().to_owned()))
            .collect()
    }

    /// Moves marks from a string's text to its place in the body, where escapes take more room.
    fn mark_string(&mut self, quoted: Range<usize>, marks: Marks) {
        let (mut written, mut read) = (quoted.start + 1, 0);
        let mut place = |offset| {
            while read < offset && written < quoted.end {
                let (in_body, in_text) = widths(self.body.get(written..).unwrap_or_default());
                (written, read) = (written + in_body, read + in_text);
            }
            written
        };
        let placed: Marks = marks
            .into_iter()
            .map(|(span, mark)| {
                (
                    place(span.start)..place(span.end),
                    mark.replace('\\', r"\\").replace('"', r#"\""#),
                )
            })
            .collect();
        self.marks.extend(placed);
    }
}

/// How many bytes the next byte or escape of a valid JSON string takes, as written and as read.
fn widths(written: &[u8]) -> (usize, usize) {
    let [b'\\', escape @ ..] = written else { return (1, 1) };
    let [b'u', digits @ ..] = escape else { return (2, 1) };
    let unit =
        digits.get(..4).and_then(|hex| u32::from_str_radix(str::from_utf8(hex).ok()?, 16).ok());
    // Half of a surrogate pair is no character, and the pair is always four bytes of UTF-8.
    unit.and_then(char::from_u32).map_or((12, 4), |character| (6, character.len_utf8()))
}
