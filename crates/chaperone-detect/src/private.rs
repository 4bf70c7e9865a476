//! Finds personal data and secrets in text, whole or as it streams.
//!
//! Text is cut into passages, and each is searched alone. Where a passage ends depends only on the
//! text so far, so a stream gives the same findings however it is split.

mod email;
mod fields;
mod iban;
mod kind;
mod lexicon;
mod location;
mod numbers;
mod passage;
mod passport;
mod person;
mod secrets;
mod words;

use std::ops::Range;

use regex::bytes::{Regex, RegexBuilder};

pub use self::kind::{Kind, Kinds};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// In bytes, on character boundaries.
    pub span: Range<usize>,
    pub kind: Kind,
}

/// The findings of the given kinds, in order and not overlapping.
pub fn find(text: &str, kinds: Kinds) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut found = Found { kinds, offset: 0, findings: Vec::new() };
    let mut words = Vec::new();
    let mut rest = if kinds.is_empty() { "" } else { text };
    while !rest.is_empty() {
        let cut = passage::end(rest).and_then(|end| rest.split_at_checked(end));
        let (passage, after) = cut.unwrap_or((rest, ""));
        search(passage, &mut words, &mut found);
        merge(&mut found.findings);
        findings.append(&mut found.findings);
        found.offset += passage.len();
        rest = after;
    }
    findings
}

/// How much of a growing text can be masked and sent on now. `find` gives the same for that prefix
/// alone, and later for the rest alone, as it would for the whole.
///
/// What is held back is usually the current sentence, and never more than 16 KiB.
pub fn settled(text: &str, kinds: Kinds) -> usize {
    if kinds.is_empty() {
        return text.len();
    }
    let mut settled = 0;
    while let Some(end) = text.get(settled..).and_then(passage::end) {
        settled += end;
    }
    settled
}

fn search(passage: &str, words: &mut Vec<words::Word>, found: &mut Found) {
    let bytes = passage.as_bytes();
    if found.wants(&[Kind::Secret]) {
        secrets::find(bytes, found);
    }
    if found.wants(&[Kind::Email]) {
        email::find(passage, found);
    }
    // Most sentences have no digit. Without a way out, this look runs on vectors.
    let has_digit = bytes.iter().fold(false, |seen, byte| seen | byte.is_ascii_digit());
    if has_digit && found.wants(&[Kind::Iban]) {
        iban::find(bytes, found);
    }
    if has_digit && found.wants(&[Kind::Passport]) {
        passport::find(bytes, found);
    }
    if has_digit && found.wants(&[Kind::CreditCard, Kind::Ssn, Kind::Phone]) {
        numbers::find(bytes, found);
    }
    if found.wants(&[Kind::Secret, Kind::Location, Kind::Person]) {
        fields::find(passage, found);
    }
    if found.wants(&[Kind::Location, Kind::Person]) {
        words::split(passage, words);
        // Always first, so that the Washington of an address is not taken for a person.
        location::find(passage, words, found);
    }
    if found.wants(&[Kind::Person]) {
        person::find(passage, words, found);
    }
}

/// Collects what the detectors report about the current passage.
struct Found {
    kinds: Kinds,
    offset: usize,
    findings: Vec<Finding>,
}

impl Found {
    fn wants(&self, any: &[Kind]) -> bool {
        any.iter().any(|kind| self.kinds.contains(*kind))
    }

    fn add(&mut self, kind: Kind, span: Range<usize>) {
        if self.kinds.contains(kind) && !span.is_empty() {
            let span = self.offset + span.start..self.offset + span.end;
            self.findings.push(Finding { span, kind });
        }
    }
}

/// Findings that overlap become one, of the surer kind, so that no part of either is left.
pub fn merge(findings: &mut Vec<Finding>) {
    findings.sort_unstable_by_key(|finding| finding.span.start);
    findings.dedup_by(|next, kept| {
        let overlaps = next.span.start < kept.span.end;
        if overlaps {
            kept.span.end = kept.span.end.max(next.span.end);
            kept.kind = kept.kind.min(next.kind);
        }
        overlaps
    });
}

/// An ASCII pattern in which spaces mean nothing.
#[expect(
    clippy::expect_used,
    reason = "the patterns are constants, and the tests compile them all"
)]
fn pattern(source: &str) -> Regex {
    let built = RegexBuilder::new(source).unicode(false).ignore_whitespace(true).build();
    built.expect("a built-in pattern is valid")
}

/// Whether a word may begin here: also after the `\n` of text that is itself JSON.
fn starts_word(text: &[u8], at: usize) -> bool {
    match text.get(..at) {
        Some([.., b'\\', b'n' | b'r' | b't']) => true,
        Some([.., last]) => !last.is_ascii_alphanumeric() && *last != b'_',
        _ => true,
    }
}

#[cfg(test)]
mod tests;
