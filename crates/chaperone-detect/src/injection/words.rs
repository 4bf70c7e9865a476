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

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Word {
    /// A hash of the word in lower case, with digits read as the letters that they resemble.
    pub whole: u32,
    /// The same for the word's first characters.
    pub stem: u32,
    pub shape: Shape,
    pub pause: Pause,
    /// The first and last symbol between this word and the one before, or zeros.
    pub symbols: [u8; 2],
}

pub(super) struct Words<'a>(pub &'a [u8]);

impl Iterator for Words<'_> {
    type Item = Word;

    #[inline]
    fn next(&mut self) -> Option<Word> {
        let gap = self.take_while(|byte| letter(byte) == 0);
        let mut word = self.word()?;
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

    #[inline]
    fn word(&mut self) -> Option<Word> {
        let first = *self.0.first()?;
        // Chinese and Japanese put no spaces between words, so each character stands alone.
        if let (true, Some((character, rest))) =
            (is_ideograph(first), self.0.split_first_chunk::<3>())
        {
            self.0 = rest;
            let whole = character.iter().fold(SEED, |hash, &byte| step(hash, byte));
            return Some(Word { whole, stem: whole, ..Word::default() });
        }
        let (mut whole, mut stem) = (SEED, SEED);
        let (mut characters, mut digits) = (0, 0);
        while let [byte, rest @ ..] = self.0 {
            let lower = letter(*byte);
            if lower == 0 || (is_ideograph(*byte) && characters > 0) {
                // The apostrophe of "don't" and "user's" is within the word.
                let (b'\'', [b'a'..=b'z', ..]) = (byte, rest) else { break };
            } else {
                whole = step(whole, lower);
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
        Some(Word { whole, stem, shape, ..Word::default() })
    }
}

fn punctuation(gap: &[u8]) -> (Pause, [u8; 2]) {
    let mut pause = Pause::None;
    let mut symbols = [0; 2];
    let mut previous = 0;
    for &byte in gap {
        pause = pause.max(match (previous, byte) {
            (b'.' | b'!' | b'?', b' ' | b'\n' | b'\r' | b'"' | b'<') => Pause::Sentence,
            // The edges of a value in JSON, a table or markup.
            (b'"' | b'\'', b':' | b'}' | b']') | (b'<', b'/') | (b' ', b'|') => Pause::Sentence,
            (_, b'"' | b'\'') if matches!(symbols, [b'"' | b'\'', b',']) => Pause::Sentence,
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

// FNV-1a. The trained weights depend on it.
const SEED: u32 = 0x811C_9DC5;
const WWW: u32 = step(step(step(SEED, b'w'), b'w'), b'w');

const fn step(hash: u32, byte: u8) -> u32 {
    (hash ^ byte as u32).wrapping_mul(0x0100_0193)
}

/// One hash of two, in order.
pub(super) fn pair(first: u32, second: u32) -> u32 {
    (first.wrapping_mul(0x9E37_79B1).rotate_left(15) ^ second).wrapping_mul(0x85EB_CA6B)
}
