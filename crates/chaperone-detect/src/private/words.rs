//! Splits a passage into words, each with its shape, its tags and the gap before it.

use std::ops::Range;

use super::lexicon::{
    self, ENGLISH, FAMILY, GERMAN, GIVEN, GLUE, PLACE, STREET, STREET_FIRST, TITLE, Tags, UNIT,
};

const MAX_WORD_BYTES: usize = 48;

#[derive(Clone, Debug)]
pub(super) struct Word {
    pub span: Range<usize>,
    pub shape: Shape,
    pub gap: Gap,
    pub tags: Tags,
    /// It is part of a place, so it is no one's name.
    pub taken: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Lower,
    Capital,
    Upper,
    Initial,
    /// A house number or a postcode: `12`, `221B`, `5th`, `SW1A`.
    Number,
    /// Part of a URL, an address, a path or an identifier.
    Code,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    /// Also the dot and space after an initial or an abbreviation.
    Space,
    Comma,
    Line,
    /// What stands between a label and its value.
    Colon,
    Other,
}

impl Word {
    pub fn is(&self, any: Tags) -> bool {
        self.tags.any(any)
    }

    pub fn is_capitalised(&self) -> bool {
        matches!(self.shape, Shape::Capital | Shape::Upper)
    }

    /// A proper noun that no list knows. Short words in capitals are acronyms.
    pub fn is_unknown(&self) -> bool {
        let long_enough = self.shape == Shape::Capital || self.span.len() > 5;
        self.is_capitalised() && long_enough && !self.is(ENGLISH | GIVEN | FAMILY | PLACE)
    }

    pub fn text<'a>(&self, passage: &'a str) -> &'a str {
        passage.get(self.span.clone()).unwrap_or_default()
    }

    pub fn reads(&self, passage: &str, any: &[&str]) -> bool {
        let text = self.text(passage);
        any.iter().any(|word| text.eq_ignore_ascii_case(word))
    }
}

pub(super) fn split(passage: &str, words: &mut Vec<Word>) {
    words.clear();
    let bytes = passage.as_bytes();
    let (mut at, mut previous_end) = (0, 0);
    while let Some(rest @ [_, ..]) = bytes.get(at..) {
        if let [b'\\', b'n' | b'r' | b't', ..] = rest {
            at += 2;
        } else if letter_at(passage, at).is_none() {
            at += 1;
        } else {
            let gap = match bytes.get(previous_end..at).unwrap_or_default() {
                b" " if previous_end > 0 => Gap::Space,
                between => words.last().map_or(Gap::Other, |previous| gap(between, previous)),
            };
            let (length, shape, tags) = read_plain(rest).unwrap_or_else(|| read(passage, at));
            words.push(Word { span: at..at + length, shape, gap, tags, taken: false });
            previous_end = at + length;
            at = previous_end + possessive(bytes.get(previous_end..).unwrap_or_default());
        }
    }
    // German gives every noun a capital, so there a capital says nothing.
    if words.iter().filter(|word| word.is(GERMAN)).count() >= 2 {
        let unknown = words.iter_mut().filter(|word| word.is_unknown());
        unknown.for_each(|word| word.tags = word.tags | ENGLISH);
    }
}

/// The quick way for most words: ASCII letters, small after the first, that plainly end.
fn read_plain(text: &[u8]) -> Option<(usize, Shape, Tags)> {
    let length = 1 + text.iter().skip(1).position(|byte| !byte.is_ascii_lowercase())?;
    let (word, after) = text.split_at_checked(length)?;
    if !matches!(after, [b' ' | b',' | b'\n' | b'"' | b'?', ..] | [b'.' | b':', b' ' | b'\n', ..]) {
        return None;
    }
    match word {
        [b'a'..=b'z', ..] => Some((length, Shape::Lower, lexicon::tags(word))),
        [first @ b'A'..=b'Z', _, ..] => {
            let mut buffer = [0; MAX_WORD_BYTES];
            let small = buffer.get_mut(..length)?;
            small.copy_from_slice(word);
            *small.first_mut()? = first.to_ascii_lowercase();
            Some((length, Shape::Capital, tags(small, Shape::Capital)))
        }
        _ => None,
    }
}

/// The length of the 's that the text starts with, if any.
pub(super) fn possessive(text: &[u8]) -> usize {
    match text {
        [b'\'', b's', ..] => 2,
        [0xE2, 0x80, 0x99, b's', ..] => 4,
        _ => 0,
    }
}

/// The length of the letter or digit that starts here. Scripts without spaces have none.
#[inline]
fn letter_at(passage: &str, at: usize) -> Option<usize> {
    let byte = passage.as_bytes().get(at)?;
    if byte.is_ascii() {
        return byte.is_ascii_alphanumeric().then_some(1);
    }
    let c = passage.get(at..)?.chars().next()?;
    let accent = ('\u{300}'..'\u{370}').contains(&c);
    (accent || c < '\u{2E80}' && c.is_alphabetic()).then(|| c.len_utf8())
}

/// Where the word ends, and whether marks inside it make it code.
fn word_end(passage: &str, mut at: usize) -> (usize, bool) {
    let start = at;
    let mut code = false;
    loop {
        while let Some(length) = letter_at(passage, at) {
            at += length;
        }
        let (joint, is_code) = match passage.as_bytes().get(at..).unwrap_or_default() {
            [b'-' | b'\'', ..] => (1, false),
            [0xE2, 0x80, 0x99, ..] => (3, false),
            // The dots of "P.O." and "J.R.R." part initials.
            [b'.', b'A'..=b'Z', ..] if at - start <= 2 => return (at, code),
            [b':', b'/', b'/', ..] => (3, true),
            [b'_' | b'@' | b'/' | b'.', ..] => (1, true),
            _ => return (at, code),
        };
        if letter_at(passage, at + joint).is_none() {
            return (at, code);
        }
        (at, code) = (at + joint, code || is_code);
    }
}

fn gap(between: &[u8], previous: &Word) -> Gap {
    let abbreviated = match previous.span.len() {
        _ if previous.shape == Shape::Initial => true,
        1 | 2 => !previous.is(GLUE) && previous.shape != Shape::Number,
        3 | 4 => previous.is(TITLE | STREET | STREET_FIRST | UNIT),
        _ => false,
    };
    let only = |marks: &[u8]| between.len() <= 8 && between.iter().all(|byte| marks.contains(byte));
    match between {
        b"  " | b" #" | b"\xC2\xA0" => Gap::Space,
        b". " | b"." | b". #" if abbreviated => Gap::Space,
        b", " | b"," | b"., " => Gap::Comma,
        b"\\n" => Gap::Line,
        [b'.', ..] if !abbreviated && previous.shape != Shape::Number => Gap::Other,
        _ if only(b":\"'\\* \r\n") && between.contains(&b':') => Gap::Colon,
        _ if only(b" \t\r\n,.>") && between.contains(&b'\n') => Gap::Line,
        _ => Gap::Other,
    }
}

/// The length, shape and tags of any word, less its 's.
fn read(passage: &str, start: usize) -> (usize, Shape, Tags) {
    let (end, code) = word_end(passage, start);
    let whole = passage.get(start..end).unwrap_or_default();
    let text = whole.strip_suffix("'s").or_else(|| whole.strip_suffix("’s")).unwrap_or(whole);
    let shape = if code || text.len() > MAX_WORD_BYTES { Shape::Code } else { shape(text) };
    let tags = match shape {
        Shape::Code | Shape::Number => Tags::default(),
        _ => with_small_letters(text, |word| tags(word, shape)),
    };
    (text.len(), shape, tags)
}

fn shape(text: &str) -> Shape {
    if text.bytes().all(|byte| byte.is_ascii_lowercase()) {
        return Shape::Lower;
    }
    if text.bytes().any(|byte| byte.is_ascii_digit()) {
        let letters = text.bytes().filter(u8::is_ascii_alphabetic).count();
        let short =
            text.len() <= 6 || letters == 0 && text.len() <= 10 && text.matches('-').count() == 1;
        return if short && letters <= 3 { Shape::Number } else { Shape::Code };
    }
    let (mut capitals, mut small, mut humps, mut after_small) = (0, 0, 0, false);
    for c in text.chars() {
        capitals += usize::from(c.is_uppercase());
        humps += usize::from(c.is_uppercase() && after_small);
        after_small = c.is_lowercase();
        small += usize::from(after_small);
    }
    let clan = || ["Mc", "Mac", "De", "Di", "La", "Le"].iter().any(|clan| text.starts_with(clan));
    match (capitals, small) {
        _ if humps > 1 || humps == 1 && !clan() => Shape::Code,
        _ if !text.starts_with(char::is_uppercase) => Shape::Lower,
        (1, 0) => Shape::Initial,
        (_, 0) => Shape::Upper,
        _ => Shape::Capital,
    }
}

fn tags(word: &[u8], shape: Shape) -> Tags {
    let listed = lexicon::tags(word);
    if shape == Shape::Lower || listed.any(ENGLISH | GIVEN | FAMILY | PLACE) {
        return listed;
    }
    // "Anne-Marie", "Follow-up" and "We'll" are what their first part is.
    let head = word.split(|byte| b"-'\xE2".contains(byte)).next().unwrap_or(word);
    if head.len() < word.len() && (head.len() > 1 || head == b"i" || head == b"e") {
        return listed | tags(head, shape);
    }
    if lexicon::looks_english(word) { listed | ENGLISH } else { listed }
}

/// Calls `read` with the text in small letters and with underscores for spaces, as lists have it.
pub(super) fn with_small_letters<T>(text: &str, read: impl FnOnce(&[u8]) -> T) -> T {
    let mut buffer = [0; MAX_WORD_BYTES];
    match buffer.get_mut(..text.len()).filter(|_| text.is_ascii()) {
        Some(small) => {
            for (to, from) in small.iter_mut().zip(text.bytes()) {
                *to = if from == b' ' { b'_' } else { from.to_ascii_lowercase() };
            }
            read(small)
        }
        None => read(text.to_lowercase().replace(' ', "_").replace('’', "'").as_bytes()),
    }
}
