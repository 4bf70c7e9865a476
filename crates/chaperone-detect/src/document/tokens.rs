//! The strings, numbers and keys of JSON that is known to be valid.

use std::borrow::Cow;
use std::ops::Range;

/// Below this depth a value may be given the name of an earlier field.
const MAX_DEPTH: usize = 1024;

pub(super) struct Token<'a> {
    /// Without the quotes.
    pub span: Range<usize>,
    /// The nearest field that holds a value, as it is written.
    pub name: &'a str,
    pub place: Place,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    String,
    Number,
    /// With the offset at which its object opens.
    Key {
        object: usize,
    },
}

pub(super) fn each<'a>(json: &'a str, mut found: impl FnMut(Token<'a>)) {
    let bytes = json.as_bytes();
    let rest = |at: usize| bytes.get(at..).unwrap_or_default();
    let (mut outer, mut depth) = (Vec::new(), 0_usize);
    let (mut name, mut object, mut at) = ("", 0, 0);
    while let Some(byte) = bytes.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'{' | b'[' => {
                outer.extend((depth < MAX_DEPTH).then_some((name, object)));
                (object, depth) = (start, depth + 1);
            }
            b'}' | b']' => {
                depth = depth.saturating_sub(1);
                if depth < MAX_DEPTH {
                    (name, object) = outer.pop().unwrap_or_default();
                }
            }
            b'"' => {
                let span = at..at + string_length(rest(at));
                at = span.end + 1;
                if rest(at).trim_ascii_start().starts_with(b":") {
                    name = json.get(span.clone()).unwrap_or_default();
                    found(Token { span, name: "", place: Place::Key { object } });
                } else {
                    found(Token { span, name, place: Place::String });
                }
            }
            b'-' | b'0'..=b'9' => {
                at += rest(at).iter().take_while(|byte| b"0123456789.eE+-".contains(byte)).count();
                found(Token { span: start..at, name, place: Place::Number });
            }
            _ => {}
        }
    }
}

fn string_length(bytes: &[u8]) -> usize {
    let mut at = 0;
    while let Some(next) = bytes.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if bytes.get(at + next) == Some(&b'"') {
            return at + next;
        }
        at += next + 2;
    }
    bytes.len()
}

pub(super) fn unescape(written: &str) -> Cow<'_, str> {
    if !written.contains('\\') {
        return written.into();
    }
    let (mut text, mut rest) = (String::with_capacity(written.len()), written);
    while let Some((plain, escaped)) = rest.find('\\').and_then(|at| rest.split_at_checked(at)) {
        let (character, length) = escape(escaped.as_bytes());
        text += plain;
        text.push(character);
        rest = escaped.get(length..).unwrap_or_default();
    }
    (text + rest).into()
}

/// Turns offsets in a string's text, asked in order, into offsets in the string as it is written.
pub(super) fn locator(written: &str) -> impl FnMut(usize) -> usize {
    let (mut in_written, mut in_text) = (0, 0);
    move |offset| {
        while in_text < offset
            && let Some(rest @ [first, ..]) = written.as_bytes().get(in_written..)
        {
            let (character, length) = if *first == b'\\' { escape(rest) } else { (' ', 1) };
            (in_written, in_text) = (in_written + length, in_text + character.len_utf8());
        }
        in_written
    }
}

/// The character that the escape at the start stands for, and the escape's length.
fn escape(written: &[u8]) -> (char, usize) {
    let unit = |at: usize| {
        let digits = written.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    if let Some(first) = unit(0) {
        let decoded = char::decode_utf16([first].into_iter().chain(unit(6))).next();
        let character = decoded.and_then(Result::ok).unwrap_or(char::REPLACEMENT_CHARACTER);
        return (character, 6 * character.len_utf16());
    }
    let character = match written.get(1).copied().unwrap_or(b'\\') {
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'b' => '\x08',
        b'f' => '\x0c',
        itself => itself.into(),
    };
    (character, 2)
}
