//! A run of digits in groups, such as `+41 (0)44 668 18 00`.

use regex::bytes::Regex;

use crate::private::starts_word;

const MAX_GROUPS: usize = 8;
/// How far before and after a number a word can speak for it.
const REACH_BEFORE: usize = 48;
const REACH_AFTER: usize = 12;

#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    text: &'a [u8],
    start: usize,
    len: usize,
    sizes: [usize; MAX_GROUPS],
    ends: [usize; MAX_GROUPS],
}

impl<'a> Run<'a> {
    /// The first run at or after `from` that is not the tail of a word, a decimal or a path.
    pub fn next(text: &'a [u8], mut from: usize) -> Option<Self> {
        loop {
            let digit = from + text.get(from..)?.iter().position(u8::is_ascii_digit)?;
            let start = match text.get(from..digit)? {
                [.., b'(', b'+'] | [.., b'+', b'('] => digit - 2,
                [.., b'+' | b'('] => digit - 1,
                _ => digit,
            };
            let tail = match text.get(..start)? {
                [.., b'$'] => true,
                [.., b'0'..=b'9', b'.' | b'-'] => true,
                [word @ .., b'-'] => {
                    word.last().is_some_and(u8::is_ascii_alphabetic) && !ends_in_label(word)
                }
                [.., word, b'/'] => {
                    word.is_ascii_alphabetic()
                        && start == digit
                        && text.get(digit + count_digits(text, digit)) != Some(&b'-')
                }
                _ => start == digit && !starts_word(text, start),
            };
            if !tail {
                return Some(Self::read(text, start, digit));
            }
            from = digit + count_digits(text, digit);
        }
    }

    fn read(text: &'a [u8], start: usize, mut at: usize) -> Self {
        let (mut sizes, mut ends, mut len) = ([0; MAX_GROUPS], [0; MAX_GROUPS], 0);
        let dialled = matches!(text.get(start), Some(b'+' | b'0'));
        let mut digits = 0;
        for (size, end) in sizes.iter_mut().zip(&mut ends) {
            *size = count_digits(text, at);
            *end = at + *size;
            len += 1;
            digits += *size;
            let is_area_code = (3..=5).contains(&digits);
            at = *end
                + match text.get(*end..).unwrap_or_default() {
                    [b' ' | b'-' | b'.' | b'(' | b')', b'0'..=b'9', ..] => 1,
                    [b')', b' ' | b'-', b'0'..=b'9', ..] | [b' ', b'(', b'0'..=b'9', ..] => 2,
                    // A space that does not break, and a hyphen or dash from a word processor.
                    [0xC2, 0xA0, b'0'..=b'9', ..] => 2,
                    [0xE2, 0x80, 0x90..=0x93 | 0xAF, b'0'..=b'9', ..] => 3,
                    // "030/1234567" and "713/555-0142", but no date and no fraction.
                    [b'/', b'0'..=b'9', ..] if is_area_code && dialled => 1,
                    [b' ', b'/', b' ', b'0'..=b'9', ..] if is_area_code && dialled => 3,
                    [b'/', b'2'..=b'9', b'0'..=b'9', b'0'..=b'9', b'-', b'0'..=b'9', ..]
                        if digits == 3 =>
                    {
                        1
                    }
                    _ => break,
                };
        }
        let mut run = Self { text, start, len, sizes, ends };
        // The bracket of "(555-0100 at work)" belongs to the sentence.
        if text.get(start) == Some(&b'(') && !run.has(b')') {
            run.start += 1;
        }
        run
    }

    /// The run itself, then each shorter one that ends at a space.
    pub fn prefixes(self) -> impl Iterator<Item = Self> {
        let parts = (1..=self.len).rev().map(move |len| self.first_groups(len));
        parts.filter(move |part| part.len == self.len || part.after().starts_with(b" "))
    }

    fn first_groups(self, len: usize) -> Self {
        Self { len, ..self }
    }

    /// Where the next run could begin.
    pub fn first_gap(self) -> usize {
        self.prefixes().last().map_or(self.end(), |shortest| shortest.end())
    }

    pub fn start(&self) -> usize {
        self.start
    }

    pub fn end(&self) -> usize {
        self.ends.get(self.len - 1).map_or(self.start, |end| *end)
    }

    /// The number of groups.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn sizes(&self) -> &[usize] {
        self.sizes.get(..self.len).unwrap_or_default()
    }

    pub fn digit_count(&self) -> usize {
        self.sizes().iter().sum()
    }

    pub fn digits(&self) -> impl DoubleEndedIterator<Item = u32> {
        self.bytes().iter().filter_map(|byte| char::from(*byte).to_digit(10))
    }

    /// The value of the first `count` digits.
    pub fn leading(&self, count: usize) -> u64 {
        value(self.digits().take(count))
    }

    pub fn group(&self, index: usize) -> u64 {
        let skipped = self.sizes().iter().take(index).sum();
        value(self.digits().skip(skipped).take(self.sizes().get(index).map_or(0, |size| *size)))
    }

    pub fn has(&self, mark: u8) -> bool {
        self.bytes().contains(&mark)
    }

    /// Also one from a word processor.
    pub fn has_dash(&self) -> bool {
        self.has(b'-') || self.has(0xE2)
    }

    pub fn follows(&self, label: &Regex) -> bool {
        label.is_match(self.before())
    }

    fn before(&self) -> &'a [u8] {
        self.text.get(self.start.saturating_sub(REACH_BEFORE)..self.start).unwrap_or_default()
    }

    pub fn after(&self) -> &'a [u8] {
        let end = self.end();
        self.text.get(end..self.text.len().min(end + REACH_AFTER)).unwrap_or_default()
    }

    pub fn is_near(&self, word: &Regex) -> bool {
        let same_line = self.after().split(|byte| b"\n,\"".contains(byte)).next();
        word.is_match(self.before()) || same_line.is_some_and(|after| word.is_match(after))
    }

    pub fn follows_number(&self) -> bool {
        matches!(self.before(), [.., b'0'..=b'9', b' '])
    }

    pub fn ends_word(&self) -> bool {
        match self.after() {
            [b'-' | b'.' | b':', b'0'..=b'9', ..] => false,
            [next, ..] => !next.is_ascii_alphanumeric() && !b"_%".contains(next),
            [] => true,
        }
    }

    fn bytes(&self) -> &'a [u8] {
        self.text.get(self.start..self.end()).unwrap_or_default()
    }
}

/// The "Tel" of "Tel-555-0142", where other letters would make a code of the number.
fn ends_in_label(text: &[u8]) -> bool {
    ["ssn", "tel", "fax", "cell", "phone", "card", "visa"].iter().any(|label| {
        let end = text.len().checked_sub(label.len()).and_then(|start| text.get(start..));
        end.is_some_and(|end| end.eq_ignore_ascii_case(label.as_bytes()))
    })
}

fn count_digits(text: &[u8], at: usize) -> usize {
    text.get(at..).unwrap_or_default().iter().take_while(|byte| byte.is_ascii_digit()).count()
}

fn value(digits: impl Iterator<Item = u32>) -> u64 {
    digits.fold(0, |value: u64, digit| value.saturating_mul(10).saturating_add(digit.into()))
}
