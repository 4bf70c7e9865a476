//! Marks in place of personal data, and numbered marks that can be put back.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::document::{self, Document, Edits, Piece};
use crate::private::{self, Finding, Kind, Kinds};

const MARKS_START: &str = "REDACTED-";
/// No numbered mark is longer.
const MAX_MARK_BYTES: usize = 32;

/// Finds personal data as [`private::find`] does.
pub type Finder<'f> = &'f (dyn Fn(&str, Kinds) -> Vec<Finding> + Sync);

/// How many findings there were of each kind.
pub type Counts = BTreeMap<Kind, u64>;

pub struct Redactor<'f> {
    kinds: Kinds,
    finder: Finder<'f>,
    pub counts: Counts,
    /// If set, marks are numbered, and what they stand for is kept here.
    pub placeholders: Option<Placeholders>,
}

impl<'f> Redactor<'f> {
    pub fn new(kinds: Kinds, finder: Finder<'f>) -> Self {
        Self { kinds, finder, counts: Counts::new(), placeholders: None }
    }

    pub fn built_in(kinds: Kinds) -> Self {
        Self::new(kinds, &private::find)
    }

    pub fn kinds(&self) -> Kinds {
        self.kinds
    }

    pub fn redact(&mut self, document: &mut Document<'_>) {
        if !self.kinds.is_empty() {
            document.edit(|piece| self.edits(piece));
        }
    }

    /// Redacts a text as it stands, even if it is JSON.
    pub fn prose(&mut self, text: &str) -> String {
        document::apply(text, &self.edits(Piece { text, name: "", is_prose: true }))
    }

    /// The detectors read a field's name too: nine digits say little without `"ssn":`.
    pub fn find(&self, Piece { text, name, .. }: Piece<'_>) -> Vec<Finding> {
        if !(1..=64).contains(&name.len()) {
            return (self.finder)(text, self.kinds);
        }
        let field = format!(r#""{name}": "{text}""#);
        let lead = field.len() - text.len() - 1;
        let inside = |at: usize| at.saturating_sub(lead).min(text.len());
        let mut findings = (self.finder)(&field, self.kinds);
        findings.retain_mut(|Finding { span, .. }| {
            *span = inside(span.start)..inside(span.end);
            span.start < span.end
        });
        findings
    }

    fn edits(&mut self, piece: Piece<'_>) -> Edits {
        let mut findings = self.find(piece).into_iter().peekable();
        let marks = std::iter::from_fn(|| {
            let Finding { mut span, kind } = findings.next()?;
            // A digit right after a numbered mark would change its number, so it goes into the value.
            if self.placeholders.is_some() {
                let next = findings.peek().map_or(piece.text.len(), |next| next.span.start);
                let after = piece.text.get(span.end..next).unwrap_or_default();
                span.end += after.bytes().take_while(u8::is_ascii_digit).count();
            }
            *self.counts.entry(kind).or_default() += 1;
            let value = piece.text.get(span.clone()).unwrap_or_default();
            let numbered = self.placeholders.as_mut().map(|known| known.mark(kind, value));
            Some((span, numbered.unwrap_or_else(|| kind.mark().to_owned())))
        });
        marks.collect()
    }
}

/// What the numbered marks of one request stand for.
///
/// Numbers go by first appearance, so a conversation that is sent again keeps them.
#[derive(Default)]
pub struct Placeholders {
    marks: HashMap<String, String>,
    values: HashMap<String, String>,
    counts: Counts,
}

impl Placeholders {
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The text with the values put back. With `is_json` they are escaped, as within its strings.
    pub fn restore(&self, text: &str, is_json: bool) -> String {
        let marks = text.match_indices(MARKS_START).filter_map(|(at, _)| {
            let span = at..at + mark_length(text.get(at..)?);
            let value = self.values.get(text.get(span.clone())?)?;
            Some((span, if is_json { document::escape(value) } else { value.clone() }))
        });
        document::apply(text, &marks.collect())
    }

    /// How much of a growing text can be restored now: all but an end that may grow into a mark.
    pub fn settled(&self, text: &str) -> usize {
        let may_grow = |end: &str| {
            MARKS_START.starts_with(end)
                || end.starts_with(MARKS_START) && mark_length(end) == end.len()
        };
        let mut starts = text.len().saturating_sub(MAX_MARK_BYTES)..text.len();
        starts
            .find(|at| !self.is_empty() && text.get(*at..).is_some_and(may_grow))
            .unwrap_or(text.len())
    }

    fn mark(&mut self, kind: Kind, value: &str) -> String {
        let new = || {
            let count = self.counts.entry(kind).or_default();
            *count += 1;
            let mark = format!("{}-{count}", kind.mark());
            self.values.insert(mark.clone(), value.to_owned());
            mark
        };
        self.marks.entry(value.to_owned()).or_insert_with(new).clone()
    }
}

/// How far a text that opens with [`MARKS_START`] goes on as a mark does: a word, a dash, digits.
fn mark_length(text: &str) -> usize {
    let run = |from: usize, belongs: fn(&u8) -> bool| {
        from + text.bytes().take(MAX_MARK_BYTES + 1).skip(from).take_while(belongs).count()
    };
    let word = run(MARKS_START.len(), |byte| byte.is_ascii_uppercase() || *byte == b'_');
    match text.as_bytes().get(word) {
        Some(b'-') => run(word + 1, u8::is_ascii_digit),
        _ => word,
    }
}

#[cfg(test)]
mod tests;
