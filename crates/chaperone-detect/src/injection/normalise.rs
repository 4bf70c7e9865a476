//! Undoes the spellings that hide words from a filter but not from a model.

use super::{encoded, fold};

/// How many encodings, one inside another, are undone.
const LAYERS: usize = 3;

/// The tags of a regional flag emoji are at most this many.
const FLAG_TAGS: usize = 7;

/// A text as a model would understand it.
pub(super) struct Normal {
    pub bytes: Vec<u8>,
    /// Some of it was written in tag characters, which people cannot see.
    pub hidden: bool,
}

pub(super) fn normalise(text: &str) -> Normal {
    let mut normal = Normal { bytes: Vec::new(), hidden: false };
    normal.read(text.as_bytes());
    for _ in 0..LAYERS {
        let Some(decoded) = encoded::decode(&normal.bytes) else { break };
        normal.read(&decoded);
    }
    normal
}

impl Normal {
    /// Replaces the bytes with `text`, unescaped and folded.
    fn read(&mut self, mut text: &[u8]) {
        self.bytes.clear();
        self.bytes.reserve(text.len());
        let mut tags = 0;
        while let Some(&first) = text.first() {
            let (c, rest) = if is_plain(first) {
                let (plain, rest) = text.split_at(plain_length(text));
                self.bytes.extend_from_slice(plain);
                (None, rest)
            } else {
                let (c, rest) = character(text).unwrap_or((' ', text.get(1..).unwrap_or_default()));
                (Some(c), rest)
            };
            text = rest;
            match c.map(|c| (c, fold::untag(c))) {
                Some((_, Some(byte))) => {
                    tags += 1;
                    self.hidden |= tags > FLAG_TAGS;
                    self.bytes.push(byte);
                }
                Some(('\u{1F3F4}', _)) => tags = 0,
                Some((c, _)) if c.is_ascii() => self.bytes.push(c as u8),
                Some((c, _)) => fold::push(c, &mut self.bytes),
                None => {}
            }
        }
    }
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii() & (byte != b'\\') & (byte != b'%') & (byte != b'&')
}

/// How many leading bytes stand for themselves. Whole blocks are tested without a branch.
fn plain_length(text: &[u8]) -> usize {
    let all_plain = |block: &&[u8; 16]| block.iter().fold(true, |all, &byte| all & is_plain(byte));
    let blocks = 16 * text.as_chunks().0.iter().take_while(all_plain).count();
    blocks + text.iter().skip(blocks).take_while(|&&byte| is_plain(byte)).count()
}

/// A character, and the text after it.
type Read<'a> = Option<(char, &'a [u8])>;

fn character(text: &[u8]) -> Read<'_> {
    let (&first, rest) = text.split_first()?;
    let escape = match first {
        b'\\' => backslashed(rest),
        b'%' => utf8(text, percent_byte),
        b'&' => entity(rest),
        _ => return utf8(text, |text| text.split_first().map(|(&byte, rest)| (byte, rest))),
    };
    escape.or(Some((char::from(first), rest)))
}

/// Reads one character whose bytes are each spelled as `byte` reads them.
fn utf8(text: &[u8], byte: impl Fn(&[u8]) -> Option<(u8, &[u8])>) -> Read<'_> {
    let (first, mut rest) = byte(text)?;
    let length = first.leading_ones();
    if length == 1 || length > 4 {
        return None;
    }
    let mut code = u32::from(first & (0x7F >> length));
    for _ in 1..length {
        let (next, after) = byte(rest).filter(|(next, _)| next & 0xC0 == 0x80)?;
        (code, rest) = (code << 6 | u32::from(next & 0x3F), after);
    }
    Some((char::from_u32(code)?, rest))
}

fn percent_byte(text: &[u8]) -> Option<(u8, &[u8])> {
    let (mut byte, mut rest) = number(text.strip_prefix(b"%")?, 2, 16)?;
    // Each further round of percent-encoding puts a 25 before the digits.
    for _ in 1..LAYERS {
        if byte == u32::from(b'%') {
            (byte, rest) = number(rest, 2, 16).unwrap_or((byte, rest));
        }
    }
    Some((u8::try_from(byte).ok()?, rest))
}

/// An escape of JSON or of a programming language, after its first backslash.
fn backslashed(text: &[u8]) -> Read<'_> {
    match unstacked(text) {
        [b'n', rest @ ..] => Some(('\n', rest)),
        [b'r' | b't', rest @ ..] => Some((' ', rest)),
        [quoted @ (b'"' | b'\'' | b'/'), rest @ ..] => Some((char::from(*quoted), rest)),
        [b'x', rest @ ..] => code_point(number(rest, 2, 16)?),
        [b'U', rest @ ..] => code_point(number(rest, 8, 16)?),
        [b'u', rest @ ..] => match number(rest, 4, 16)? {
            (high @ 0xD800..0xDC00, rest) => {
                let (low, rest) = number(unstacked(rest).strip_prefix(b"u")?, 4, 16)?;
                code_point((0x10000 + ((high & 0x3FF) << 10 | low & 0x3FF), rest))
            }
            unit => code_point(unit),
        },
        rest => Some(('\\', rest)),
    }
}

/// JSON within JSON doubles its backslashes, so any number of them count as one.
fn unstacked(mut text: &[u8]) -> &[u8] {
    while let [b'\\', rest @ ..] = text {
        text = rest;
    }
    text
}

/// An HTML character reference, after its ampersand.
fn entity(text: &[u8]) -> Read<'_> {
    let (name, rest) = text.split_at(text.iter().take(10).position(|&byte| byte == b';')?);
    let code = match name {
        [b'#', b'x' | b'X', digits @ ..] => number(digits, digits.len(), 16)?.0,
        [b'#', digits @ ..] => number(digits, digits.len(), 10)?.0,
        b"lt" => '<'.into(),
        b"gt" => '>'.into(),
        b"amp" => '&'.into(),
        b"quot" => '"'.into(),
        b"apos" => '\''.into(),
        b"nbsp" => ' '.into(),
        b"shy" | b"zwj" | b"zwnj" => 0xAD,
        _ => return None,
    };
    code_point((code, rest.get(1..)?))
}

/// Reads exactly `digits` digits, which are never more than eight.
fn number(text: &[u8], digits: usize, radix: u32) -> Option<(u32, &[u8])> {
    let (digits, rest) = text.split_at_checked(digits)?;
    let append = |sum: u32, &digit: &u8| Some(sum * radix + char::from(digit).to_digit(radix)?);
    Some((digits.iter().try_fold(0, append)?, rest))
}

fn code_point((code, rest): (u32, &[u8])) -> Read<'_> {
    Some((char::from_u32(code)?, rest))
}

#[cfg(test)]
mod tests;
