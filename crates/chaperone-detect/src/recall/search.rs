//! Whether a whole value stands in a text.

use memchr::memmem::Finder;

use super::address;
use super::text::{Text, VALUE_END};
use super::token::{Kind, Tokens};

/// A number with fewer digits than a phone number is a different number when it is spaced.
const SHORT_NUMBER: usize = 7;

/// What one check may still spend, in bytes searched. It keeps the time of a long list, or of text
/// that is made to nearly match everywhere, from growing with the product of two sizes.
pub(super) struct Effort(usize);

#[derive(Debug)]
pub(super) struct Exhausted;

impl Effort {
    /// So dear that some ten thousand of them end a check.
    const NEAR_MISS: usize = 32 << 10;

    pub fn new() -> Self {
        Self(512 << 20)
    }

    pub fn spend(&mut self, bytes: usize) -> Result<(), Exhausted> {
        self.0 = self.0.checked_sub(bytes).ok_or(Exhausted)?;
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fit {
    /// It starts and ends where tokens do.
    Ends,
    /// Its tokens are the text's: `1 2` is not 12, nor `to bob@x.org` the address `tobob@x.org`.
    Tokens,
    /// It is all of a value. Otherwise any full stop would vouch for the path `.`.
    Value,
}

/// A value, in each spelling that it is looked for in.
pub(super) struct Needle {
    spellings: Vec<Spelling>,
    is_address: bool,
}

struct Spelling {
    text: Text,
    finder: Finder<'static>,
    fit: Fit,
}

impl Needle {
    /// `is_number` is for a JSON number, which is never the digits of several.
    pub fn new(folded: &str, is_number: bool) -> Self {
        let (mut text, mut alias) = (Text::default(), Text::default());
        text.push_value(folded, |at, usual, mut rest| {
            if at == 0 && rest.next().is_none() {
                alias.push_alias(&usual);
            }
        });
        let is_address = Tokens::new(folded).any(address::is_address);
        let fit = if is_number { Fit::Tokens } else { fit(folded) };
        let spellings = [(text, fit), (alias, Fit::Ends)].into_iter().filter_map(|(text, fit)| {
            let finder = Finder::new(text.bytes.split_last()?.1).into_owned();
            Some(Spelling { text, finder, fit })
        });
        Self { spellings: spellings.collect(), is_address }
    }

    pub fn stands_in(&self, text: &Text, effort: &mut Effort) -> Result<bool, Exhausted> {
        for spelling in &self.spellings {
            if spelling.stands_in(text, effort)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// As `stands_in`, but an address also counts inside a longer token, such as a URL. That is
    /// enough for a backend to pick it out, or for a model to have read it.
    pub fn shows_in(&self, text: &Text, effort: &mut Effort) -> Result<bool, Exhausted> {
        if !self.is_address {
            return self.stands_in(text, effort);
        }
        for spelling in &self.spellings {
            if spelling.shows_in(text, effort)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn fit(folded: &str) -> Fit {
    let bytes = || folded.bytes().filter(|byte| !byte.is_ascii_whitespace());
    if bytes().all(|byte| byte.is_ascii_punctuation()) {
        return Fit::Value;
    }
    let exact = if folded.chars().any(char::is_alphabetic) {
        let is_dotted = |word: &str| word.contains(['.', '/', '\\']) && word.len() > 4;
        folded.contains('@')
            || Tokens::new(folded).any(|token| token.kind == Kind::Url || is_dotted(token.text))
    } else {
        bytes().filter(u8::is_ascii_digit).count() < SHORT_NUMBER
            || bytes().any(|byte| byte == b'.' || byte == b',')
            || bytes().next() == Some(b'-')
    };
    if exact { Fit::Tokens } else { Fit::Ends }
}

impl Spelling {
    fn stands_in(&self, text: &Text, effort: &mut Effort) -> Result<bool, Exhausted> {
        effort.spend(text.bytes.len() + 256)?;
        let needle = self.finder.needle();
        let mut from = 0;
        while let Some(found) = self.find(text, from) {
            // Where the bytes occur once they may occur all over, as 7 does among numbers. So the
            // next stretch is sifted by its edges, 64 places at a time.
            from = found + needle.len().next_multiple_of(512);
            for block in (found..from).step_by(64) {
                let mut places = text.edges_from(block) & text.edges_from(block + needle.len());
                while places != 0 {
                    let at = block + places.trailing_zeros() as usize;
                    places &= places - 1;
                    let Some(there) = text.bytes.get(at..at + needle.len()) else { break };
                    if there.first() != needle.first() || there.last() != needle.last() {
                        continue;
                    }
                    if there == needle && self.fits(text, at) {
                        return Ok(true);
                    }
                    effort.spend(Effort::NEAR_MISS + needle.len() * 64)?;
                }
            }
        }
        Ok(false)
    }

    fn shows_in(&self, text: &Text, effort: &mut Effort) -> Result<bool, Exhausted> {
        effort.spend(text.bytes.len() + 256)?;
        let length = self.finder.needle().len();
        let is_letter = |at: usize| text.bytes.get(at).is_some_and(u8::is_ascii_alphanumeric);
        let parts = |at: usize| at == 0 || text.is_edge(at) || !is_letter(at - 1) || !is_letter(at);
        let mut from = 0;
        while let Some(at) = self.find(text, from) {
            if parts(at) && parts(at + length) {
                return Ok(true);
            }
            effort.spend(Effort::NEAR_MISS + length * 512)?;
            from = at + 1;
        }
        Ok(false)
    }

    fn find(&self, text: &Text, from: usize) -> Option<usize> {
        self.finder.find(text.bytes.get(from..)?).map(|at| from + at)
    }

    fn fits(&self, text: &Text, at: usize) -> bool {
        let length = self.finder.needle().len();
        let ends_value = |at: usize| text.bytes.get(at) == Some(&VALUE_END);
        match self.fit {
            Fit::Ends => true,
            Fit::Value => (at == 0 || ends_value(at - 1)) && ends_value(at + length),
            Fit::Tokens => (0..length).step_by(64).all(|offset| {
                let inside = u64::MAX >> 64_usize.saturating_sub(length - offset);
                (text.edges_from(at + offset) ^ self.text.edges_from(offset)) & inside == 0
            }),
        }
    }
}
