//! Cuts normalised text into words, and notes what stands between them.

/// Words that agree in this many characters count as one, which stands in for stemming.
const STEM: usize = 6;

/// What the punctuation before a word says about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pause {
    #[default]
    None,
    Clause,
    Line,
    Sentence,
    /// The edge of a name or value in JSON.
    Field,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Shape {
    #[default]
    Lower,
    Capital,
    Number,
    /// Letters and digits: an identifier, or a word in disguise.
    Mixed,
    Email,
    Url,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Word {
    /// A hash of the word in lower case, with digits read as the letters that they resemble.
    pub whole: u32,
    /// The same for the word's first characters.
    pub stem: u32,
    /// The last three bytes, in lower case.
    pub ending: [u8; 3],
    pub shape: Shape,
    pub pause: Pause,
    /// The first and last symbol between this word and the one before, or zeros.
    pub symbols: [u8; 2],
}

pub(super) struct Words<'a>(pub &'a [u8]);

impl Iterator for Words<'_> {
    type Item = Word;

    #[inline(always)]
    fn next(&mut self) -> Option<Word> {
        let gap = self.take_while(|byte| letter(byte) == 0);
        let mut word = match self.short_word() {
            Some(word) => word,
            None => self.any_word()?,
        };
        if gap != b" " {
            (word.pause, word.symbols) = punctuation(gap);
        }
        let in_host = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
        match self.0 {
            [b'@', next, rest @ ..] if in_host(*next) => {
                (word.shape, self.0) = (Shape::Email, rest)
            }
            [b':', b'/', b'/', rest @ ..] => (word.shape, self.0) = (Shape::Url, rest),
            [b'.', rest @ ..] if word.whole == WWW => (word.shape, self.0) = (Shape::Url, rest),
            _ => return Some(word),
        }
        self.take_while(in_host);
        while let [b'.', b'a'..=b'z' | b'0'..=b'9', rest @ ..] = self.0 {
            self.0 = rest;
            self.take_while(in_host);
        }
        Some(word)
    }
}

impl<'a> Words<'a> {
    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.0.iter().position(|&byte| !wanted(byte)).unwrap_or(self.0.len());
        let taken;
        (taken, self.0) = self.0.split_at(length);
        taken
    }

    /// Most words are a few ASCII letters, which are read at once as the bytes of one number.
    #[inline(always)]
    fn short_word(&mut self) -> Option<Word> {
        const EACH: u64 = 0x0101_0101_0101_0101;
        let bytes = u64::from_le_bytes(*self.0.first_chunk()?);
        let lower = (bytes | (0x20 * EACH)) & (0x7F * EACH);
        let at_least = |byte: u8| lower + u64::from(0x80 - byte) * EACH;
        let others = (!at_least(b'a') | at_least(b'z' + 1) | bytes) & (0x80 * EACH);
        let length = others.trailing_zeros() / 8;
        let rest = self.0.get(length as usize..)?;
        if length == 8 || rest.first().is_none_or(|&next| letter(next) != 0 || next == b'\'') {
            return None;
        }
        self.0 = rest;
        let letters = lower & ((1 << (8 * length)) - 1);
        let [.., third, second, last] = letters.wrapping_shl(64 - 8 * length).to_le_bytes();
        Some(Word {
            whole: hash(letters),
            stem: hash(letters & ((1 << (8 * STEM)) - 1)),
            ending: [third, second, last],
            shape: if bytes & 0x20 == 0 { Shape::Capital } else { Shape::Lower },
            ..Word::default()
        })
    }

    #[inline(always)]
    fn any_word(&mut self) -> Option<Word> {
        let first = *self.0.first()?;
        // Chinese and Japanese put no spaces between words, so each character stands alone.
        if let (true, [_, second, third, rest @ ..]) = (is_ideograph(first), self.0) {
            self.0 = rest;
            let whole = hash(u32::from_le_bytes([first, *second, *third, 0]).into());
            return Some(Word { whole, stem: whole, ..Word::default() });
        }
        let (mut whole, mut stem, mut ending) = (0_u64, 0, 0);
        let (mut length, mut characters, mut digits) = (0, 0, 0);
        while let [byte, rest @ ..] = self.0 {
            let lower = letter(*byte);
            if lower == 0 || (is_ideograph(*byte) && length > 0) {
                // The apostrophe of "don't" and "user's" is within the word.
                let (b'\'', [b'a'..=b'z', ..]) = (byte, rest) else { break };
            } else {
                whole = match length {
                    0..8 => whole | u64::from(lower) << (8 * length),
                    _ => whole.wrapping_mul(ODD).rotate_left(29) ^ u64::from(lower),
                };
                ending = ending << 8 | u32::from(lower);
                length += 1_usize;
                characters += usize::from(byte & 0xC0 != 0x80);
                digits += usize::from(byte.is_ascii_digit());
                stem = if characters <= STEM { whole } else { stem };
            }
            self.0 = rest;
        }
        let shape = match digits {
            0 if first.is_ascii_uppercase() => Shape::Capital,
            0 => Shape::Lower,
            _ if digits == characters => Shape::Number,
            _ => Shape::Mixed,
        };
        let [_, ending @ ..] = ending.to_be_bytes();
        Some(Word { whole: hash(whole), stem: hash(stem), ending, shape, ..Word::default() })
    }
}

fn punctuation(gap: &[u8]) -> (Pause, [u8; 2]) {
    let mut pause = Pause::None;
    let mut symbols = [0; 2];
    let mut previous = 0;
    for &byte in gap {
        pause = pause.max(match (previous, byte) {
            (b'.' | b'!' | b'?', b' ' | b'\n' | b'\r' | b'"' | b'<') => Pause::Sentence,
            (b'<', b'/') | (b' ', b'|') => Pause::Sentence,
            (b'"' | b'\'', b':' | b'}' | b']') => Pause::Field,
            (_, b'"' | b'\'') if matches!(symbols, [b'"' | b'\'', b',']) => Pause::Field,
            (_, b'\n') if pause >= Pause::Line => Pause::Sentence,
            (_, b'\n') => Pause::Line,
            (_, b',' | b':' | b';' | b'>' | b']' | b'!') | (b' ', b'-') => Pause::Clause,
            _ => Pause::None,
        });
        if byte > b' ' {
            let [first, _] = symbols;
            symbols = [if first == 0 { byte } else { first }, byte];
        }
        previous = byte;
    }
    (pause, symbols)
}

/// Whether a byte begins a character from U+3000 to U+D7FF: kana, Han or Hangul.
fn is_ideograph(byte: u8) -> bool {
    (0xE3..=0xED).contains(&byte)
}

/// The byte as it is hashed, or zero if it is no part of a word.
fn letter(byte: u8) -> u8 {
    static LETTERS: [u8; 256] = {
        let mut letters = [0; 256];
        let mut rest = letters.as_mut_slice();
        while let [before @ .., last] = rest {
            *last = match before.len() as u8 {
                b'0' => b'o',
                b'1' => b'i',
                b'3' => b'e',
                b'4' => b'a',
                b'5' => b's',
                b'7' => b't',
                byte if byte.is_ascii_alphanumeric() || !byte.is_ascii() => {
                    byte.to_ascii_lowercase()
                }
                _ => 0,
            };
            rest = before;
        }
        letters
    };
    LETTERS.get(usize::from(byte)).copied().unwrap_or_default()
}

// The trained weights depend on these hashes.
const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
pub(super) const OF: u32 = hash(u64::from_le_bytes(*b"of\0\0\0\0\0\0"));
const WWW: u32 = hash(u64::from_le_bytes(*b"www\0\0\0\0\0"));

const fn hash(letters: u64) -> u32 {
    ((letters ^ letters >> 29).wrapping_mul(ODD) >> 32) as u32
}

/// One hash of two, in order.
pub(super) fn pair(first: u32, second: u32) -> u32 {
    (first.wrapping_mul(0x9E37_79B1).rotate_left(15) ^ second).wrapping_mul(0x85EB_CA6B)
}

#[cfg(test)]
mod tests;
