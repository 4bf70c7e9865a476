//! Takes a credential out of an answer that echoes it.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::spellings::{Sighting, Spellings};

/// Takes the place of each byte, so that lengths hold. It is safe in JSON, a URL and a header.
const MASK: u8 = b'*';

/// Scrubs one answer. What comes out does not depend on how the body was split.
pub struct Scrubber {
    spellings: Arc<Spellings>,
    /// The end of the body so far, if a secret could begin with it.
    held: Vec<u8>,
}

impl Scrubber {
    pub(super) fn new(spellings: Arc<Spellings>) -> Self {
        Self { spellings, held: Vec::new() }
    }

    /// For a text that is whole, such as a header's value. It is borrowed if it holds no secret.
    pub fn whole<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        self.scrub(text, false).0
    }

    /// The next part of the body that is safe to pass on. It is borrowed if that is all of `part`,
    /// unchanged.
    pub fn push<'a>(&mut self, part: &'a [u8]) -> Cow<'a, [u8]> {
        if self.held.is_empty() {
            let (clean, held) = self.scrub(part, true);
            self.held = held.into();
            return clean;
        }
        let joined = [&self.held, part].concat();
        let (clean, held) = self.scrub(&joined, true);
        self.held = held.into();
        Cow::Owned(clean.into_owned())
    }

    /// What was held back, once the body has ended.
    pub fn finish(&mut self) -> Vec<u8> {
        let held = std::mem::take(&mut self.held);
        self.whole(&held).into_owned()
    }

    /// Whether a text that is whole holds a secret.
    pub fn finds(&self, text: &[u8]) -> bool {
        !self.search(text, false).0.is_empty()
    }

    /// The scrubbed text, and its end that cannot be judged yet.
    fn scrub<'a>(&self, text: &'a [u8], more: bool) -> (Cow<'a, [u8]>, &'a [u8]) {
        let (secrets, judged) = self.search(text, more);
        let (judged, held) = text.split_at(judged);
        if secrets.is_empty() && held.is_empty() {
            return (Cow::Borrowed(text), held);
        }
        let mut clean = judged.to_vec();
        for secret in secrets {
            clean.get_mut(secret).unwrap_or_default().fill(MASK);
        }
        (Cow::Owned(clean), held)
    }

    fn search(&self, text: &[u8], more: bool) -> (Vec<Range<usize>>, usize) {
        let from = |at: usize| text.get(at..).unwrap_or_default();
        let (mut secrets, mut at) = (Vec::new(), 0);
        while let Some(skipped) = self.spellings.next_candidate(from(at)) {
            at += skipped;
            match self.spellings.at_start_of(from(at), more) {
                Sighting::Nothing => at += 1,
                Sighting::Begun => return (secrets, at),
                Sighting::Whole(length) => {
                    secrets.push(at..at + length);
                    at += length;
                }
            }
        }
        (secrets, text.len())
    }
}

#[cfg(test)]
mod tests;
