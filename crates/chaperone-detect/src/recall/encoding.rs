//! A passage as bytes, for the store: a version, the voice, the digest, then the source, the text,
//! its edges and its words, each after its length.

use std::sync::Arc;

use super::passage::{Passage, Voice};
use super::text::Text;

/// Folding, tokens and word hashes are part of the format: a change to them needs a new version.
const VERSION: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("a stored passage has format {found}, and this build reads up to {known}")]
    Newer { found: u8, known: u8 },
    #[error("a stored passage is damaged")]
    Damaged,
}

impl Passage {
    /// Appends the passage to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let text = &*self.text;
        out.reserve(text.size() + self.source.len() + 32);
        out.extend([VERSION, self.voice as u8]);
        out.extend(self.digest.to_le_bytes());
        put_part(out, self.source.as_bytes());
        put_part(out, &text.bytes);
        put_length(out, size_of_val(&*text.edges));
        text.edge_bytes().for_each(|bits| out.extend(bits));
        put_part(out, text.words.as_flattened());
    }

    /// Reads one passage from the start of `input`, and moves `input` past it.
    pub fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        match input.split_off_first() {
            Some(&VERSION) => read(input).ok_or(DecodeError::Damaged),
            Some(&found) if found > VERSION => Err(DecodeError::Newer { found, known: VERSION }),
            _ => Err(DecodeError::Damaged),
        }
    }
}

fn put_part(out: &mut Vec<u8>, part: &[u8]) {
    put_length(out, part.len());
    out.extend_from_slice(part);
}

fn put_length(out: &mut Vec<u8>, mut length: usize) {
    while length >= 0x80 {
        out.push(length as u8 | 0x80);
        length >>= 7;
    }
    out.push(length as u8);
}

fn read(input: &mut &[u8]) -> Option<Passage> {
    let voices = [Voice::User, Voice::Backend, Voice::Untrusted, Voice::Sent, Voice::Horizon];
    let code = *input.split_off_first()?;
    let voice = voices.into_iter().find(|&voice| voice as u8 == code)?;
    let digest = u128::from_le_bytes(input.split_off(..16)?.try_into().ok()?);
    let source = str::from_utf8(part(input)?).ok()?.into();
    let bytes = part(input)?.to_vec();
    let ((edges, []), (words, [])) = (part(input)?.as_chunks(), part(input)?.as_chunks()) else {
        return None;
    };
    let edges: Vec<u64> = edges.iter().copied().map(u64::from_le_bytes).collect();
    let whole = edges.len() == bytes.len().div_ceil(64);
    let text = Arc::new(Text { bytes, edges, words: words.to_vec() });
    whole.then_some(Passage { voice, source, digest, text })
}

fn part<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut length = 0;
    for shift in (0..usize::BITS).step_by(7) {
        let byte = *input.split_off_first()?;
        length |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return input.split_off(..length);
        }
    }
    None
}
