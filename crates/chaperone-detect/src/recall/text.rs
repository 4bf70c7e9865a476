//! Text in the form that is searched.

use super::fold::Folded;
use super::spelling;
use super::token::{Kind, Tokens};

/// Ends each value. UTF-8 never has this byte, so no match spans two values.
pub(super) const VALUE_END: u8 = 0xff;

/// A word's hash. A run is eight of them, so two bytes each are plenty.
pub(super) type Word = [u8; 2];
/// Stands between the words of two values. No word has this hash.
const NO_WORD: Word = [0, 0];
pub(super) const RUN: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Text {
    /// The tokens in their canonical spelling, with nothing between them.
    pub bytes: Vec<u8>,
    /// One bit for each byte: set where a token starts, and at the end of each value.
    pub edges: Vec<u64>,
    /// The words of each value that is long enough to hold a run.
    pub words: Vec<Word>,
}

impl Text {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.edges) + size_of_val(&*self.words)
    }

    /// The edges as they are stored and hashed.
    pub fn edge_bytes(&self) -> impl Iterator<Item = [u8; 8]> {
        self.edges.iter().map(|bits| bits.to_le_bytes())
    }

    pub fn is_edge(&self, at: usize) -> bool {
        self.edges.get(at / 64).is_some_and(|bits| bits >> (at % 64) & 1 == 1)
    }

    /// The edge bits of the 64 bytes from `at` on.
    #[inline]
    pub fn edges_from(&self, at: usize) -> u64 {
        let block = |index: usize| u128::from(self.edges.get(index).copied().unwrap_or(0));
        ((block(at / 64 + 1) << 64 | block(at / 64)) >> (at % 64)) as u64
    }

    /// Appends the tokens of one value, and calls `alias` as [`spelling::aliases`] does, along with
    /// the place of the token that the alias starts at.
    pub fn push_value<'a>(
        &mut self,
        folded: &'a str,
        mut alias: impl FnMut(usize, String, Tokens<'a>),
    ) {
        let (start, words) = (self.bytes.len(), self.words.len());
        self.bytes.reserve(folded.len() + 16);
        self.words.reserve(folded.len() / 4);
        self.edges.reserve(folded.len() / 64);
        let mut tokens = Tokens::new(folded);
        while let Some(token) = tokens.next() {
            let at = self.bytes.len();
            let spelled = spelling::canonical(token);
            self.push_token(spelled.as_bytes());
            if token.kind != Kind::Mark {
                self.words.push(hash(&spelled));
            }
            spelling::aliases(token, &tokens, &mut |usual, rest| {
                if usual != spelled {
                    alias(at, usual, rest);
                }
            });
            while let Some((block, length)) = tokens.next_plain() {
                // Copying the whole block takes no branch on the word's length.
                let end = self.bytes.len() + length;
                self.push_token(&block.to_le_bytes());
                self.bytes.truncate(end);
                self.words.push(shorten(mix(0, block)));
            }
        }
        if self.bytes.len() > start {
            self.push_token(&[VALUE_END]);
        }
        if self.words.len() < words + RUN {
            self.words.truncate(words);
        } else {
            self.words.push(NO_WORD);
        }
    }

    /// Appends a value that is one token whatever it holds.
    pub fn push_alias(&mut self, alias: &str) {
        self.push_token(alias.as_bytes());
        self.push_token(&[VALUE_END]);
    }

    #[inline]
    fn push_token(&mut self, token: &[u8]) {
        let at = self.bytes.len();
        if self.edges.len() <= at / 64 {
            self.edges.resize(at / 64 + 1, 0);
        }
        if let Some(bits) = self.edges.last_mut() {
            *bits |= 1 << (at % 64);
        }
        self.bytes.extend_from_slice(token);
    }

    /// Its start, in about `size` bytes. The cut is between tokens: half of one would vouch for a
    /// value that nobody wrote.
    pub fn head(&self, size: usize) -> Self {
        let share = |length: usize| (length as u128 * size as u128 / self.size() as u128) as usize;
        let Some(cut) = (1..share(self.bytes.len())).rfind(|&at| self.is_edge(at)) else {
            return Self::default();
        };
        let mut head = Self {
            bytes: self.bytes.iter().take(cut).copied().chain([VALUE_END]).collect(),
            edges: self.edges.iter().take(cut / 64 + 1).copied().collect(),
            words: self.words.iter().take(share(self.words.len())).copied().collect(),
        };
        if let Some(bits) = head.edges.last_mut() {
            *bits &= u64::MAX >> (63 - cut % 64);
        }
        head
    }
}

/// These hashes are stored, so the function must not vary by build or process.
fn hash(word: &str) -> Word {
    let block = |bytes: &[u8]| bytes.iter().rfold(0, |block, &byte| block << 8 | u128::from(byte));
    shorten(word.as_bytes().chunks(16).map(block).fold(0, mix))
}

#[inline]
fn mix(state: u64, block: u128) -> u64 {
    let low = (state ^ block as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (low ^ low >> 32 ^ (block >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

#[inline]
fn shorten(hash: u64) -> Word {
    ((hash >> 48) as u16).max(1).to_le_bytes()
}

/// Gathers the values of one passage.
pub(super) struct Writer {
    text: Text,
    folded: Folded,
    aliases: Vec<String>,
}

impl Default for Writer {
    /// With room for a short passage, which most are.
    fn default() -> Self {
        let (bytes, edges, words) =
            (Vec::with_capacity(256), Vec::with_capacity(8), Vec::with_capacity(64));
        let folded = Folded { text: String::with_capacity(128), disguised: false };
        Self { text: Text { bytes, edges, words }, folded, aliases: Vec::new() }
    }
}

impl Writer {
    pub fn push(&mut self, value: &str) {
        self.folded.replace(value);
        self.text.push_value(&self.folded.text, |_, alias, _| self.aliases.push(alias));
        for alias in self.aliases.drain(..) {
            self.text.push_alias(&alias);
        }
    }

    /// Copied, since shrinking in place can leave an allocator holding the larger block.
    pub fn finish(self) -> Text {
        self.text.clone()
    }
}
