//! Cuts folded text into tokens. A value must begin and end where tokens do, so whatever is one
//! token here cannot vouch for a part of itself.

use unicode_normalization::char::is_combining_mark;

use super::address;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Letters and digits, with whatever joins them: `o'neil`, `-1,250.00`, `ann@example.com`.
    Word,
    Url,
    /// An IBAN that is written in groups.
    Iban,
    /// One character of punctuation, or a symbol.
    Mark,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Token<'a> {
    pub text: &'a str,
    pub kind: Kind,
}

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    rest: &'a str,
    /// The byte before `rest`.
    previous: u8,
}

impl<'a> Tokens<'a> {
    pub fn new(folded: &'a str) -> Self {
        Self { rest: folded, previous: b' ' }
    }

    /// A shortcut for most of prose: takes the next token if it is a short word of ASCII letters
    /// with another after it, which no rule treats specially. Gives its bytes and their number.
    #[inline]
    pub fn next_plain(&mut self) -> Option<(u128, usize)> {
        const EACH: u128 = u128::MAX / 0xff;
        let (b' ', ahead) = self.rest.as_bytes().split_first()? else { return None };
        let block = u128::from_le_bytes(*ahead.first_chunk()?);
        // These sums set a byte's top bit if it is at least `a`, and if it is past `z`.
        let letters = block.wrapping_add(EACH * 0x1f) & !block.wrapping_add(EACH * 0x05) & !block;
        let length = (!letters & (EACH * 0x80)).trailing_zeros() as usize / 8;
        let (1..16, [b' ', b'a'..=b'z', ..]) = (length, ahead.get(length..)?) else { return None };
        self.rest = self.rest.get(1 + length..)?;
        Some((block & !(u128::MAX << (8 * length)), length))
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline]
    fn next(&mut self) -> Option<Token<'a>> {
        let text = self.rest.trim_ascii_start();
        let first = text.chars().next()?;
        let (length, kind) = if is_letter_or_digit(first) {
            word(text, 0)
        } else {
            let attached = text.len() == self.rest.len()
                && (self.previous.is_ascii_alphanumeric() || b".)]".contains(&self.previous));
            match lead(text).filter(|_| !attached) {
                Some(lead) => word(text, lead),
                None if is_cjk(first) => (first.len_utf8(), Kind::Word),
                None => (first.len_utf8(), Kind::Mark),
            }
        };
        let (text, rest) = text.split_at_checked(length)?;
        *self = Self { rest, previous: text.bytes().last()? };
        Some(Token { text, kind })
    }
}

/// The length of punctuation that belongs to the word after it: `-5`, `.5`, `.env`, `../etc`.
fn lead(text: &str) -> Option<usize> {
    let path = text.bytes().take(16).take_while(|byte| b"./~\\".contains(byte)).count();
    let length = match text.as_bytes() {
        [b'-', b'0'..=b'9', ..] => 1,
        [b'-', b'.', b'0'..=b'9', ..] => 2,
        [b'.', ..] if path == 1 => 1,
        _ if text.get(..path)?.contains(['/', '\\']) => path,
        _ => return None,
    };
    starts_word(text, length).then_some(length)
}

#[inline]
fn word(text: &str, lead: usize) -> (usize, Kind) {
    let mut end = letters_end(text, lead);
    let mut joined = false;
    while let Some(joint) = joint(text, end) {
        end = letters_end(text, end + joint);
        joined = true;
    }
    let (word, after) = text.split_at(end);
    if after.starts_with("://") || (joined && goes_on_as_url(word, after)) {
        return (url_end(text, end), Kind::Url);
    }
    match address::grouped_iban(word, after) {
        Some(length) => (length, Kind::Iban),
        None => (end, Kind::Word),
    }
}

#[inline]
fn letters_end(text: &str, mut at: usize) -> usize {
    loop {
        match text.as_bytes().get(at) {
            Some(b'a'..=b'z' | b'0'..=b'9') => at += 1,
            Some(0x80..) => match char_at(text, at).filter(|&c| is_letter_or_digit(c)) {
                Some(c) => at += c.len_utf8(),
                None => return at,
            },
            _ => return at,
        }
    }
}

/// The length of the punctuation at `at`, if it joins the word before it to one after it.
#[inline]
fn joint(text: &str, at: usize) -> Option<usize> {
    let (before, after) = text.as_bytes().split_at_checked(at)?;
    let length = match after {
        [] | [b' ', ..] | [b'.', b'.', b'.', ..] => return None,
        [b',' | b':', b'0'..=b'9', ..] if before.last()?.is_ascii_digit() => 1,
        [b'\'', b's', ..] if !starts_word(text, at + 2) && after.get(2) != Some(&b'@') => {
            return None;
        }
        [b'\'', ..] => 1,
        [b'.', next @ ..] if opens_sentence(before, next) => return None,
        _ => after.iter().take_while(|byte| b".-_@+/\\".contains(byte)).count(),
    };
    (length > 0 && starts_word(text, at + length)).then_some(length)
}

/// `example.com.Then send` lacks a space. None of these words is a top-level domain.
fn opens_sentence(before: &[u8], after: &[u8]) -> bool {
    const OPENERS: &str = "after also and i if make note please send the then they this use we";
    let opens = |word: &str| matches!(after.strip_prefix(word.as_bytes()), Some([b' ' | b',', ..]));
    [b".com", b".org", b".net"].iter().any(|ending| before.ends_with(*ending))
        && OPENERS.split(' ').any(opens)
}

/// Whether a word is a host without a scheme that has a port, a path or a query.
fn goes_on_as_url(word: &str, after: &str) -> bool {
    let more = match after.as_bytes() {
        [b'/', ..] | [b':', b'0'..=b'9', ..] => true,
        [b'?' | b'#', ..] => starts_word(after, 1),
        _ => word.contains('/'),
    };
    more && address::starts_with_host(word)
}

fn url_end(text: &str, from: usize) -> usize {
    let (head, tail) = text.split_at(from);
    let mut previous = head.chars().next_back().unwrap_or(' ');
    let stop = tail.char_indices().find(|&(at, c)| {
        let next = tail.as_bytes().get(at + 1);
        let stops = match c {
            '<' | '>' | '"' | '`' | '|' => true,
            ']' => next == Some(&b'('),
            '\'' => next == Some(&b','),
            c if c.is_ascii() => c.is_ascii_whitespace(),
            // These scripts put no space after a URL.
            c if is_cjk(c) => previous.is_ascii_alphanumeric(),
            c => !is_letter_or_digit(c),
        };
        previous = c;
        stops
    });
    let (tail, _) = tail.split_at(stop.map_or(tail.len(), |(at, _)| at));
    from + tail.trim_end_matches(['.', ',', ';', ':', '!', '?', ')', ']', '}', '\'', '*']).len()
}

fn starts_word(text: &str, at: usize) -> bool {
    char_at(text, at).is_some_and(is_letter_or_digit)
}

fn char_at(text: &str, at: usize) -> Option<char> {
    text.get(at..)?.chars().next()
}

#[inline]
fn is_letter_or_digit(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_lowercase() || c.is_ascii_digit();
    }
    !is_cjk(c) && (c.is_alphanumeric() || is_combining_mark(c))
}

/// Scripts that do not end a word with a space, so each character is a token.
fn is_cjk(c: char) -> bool {
    matches!(c,
        '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{4dbf}' | '\u{4e00}'..='\u{9fff}'
        | '\u{ac00}'..='\u{d7af}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{323af}')
}
