//! Finds text written as base64, as hex or letter by letter, and puts it back in its place.

use std::ops::Range;

use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use base64::{Engine, alphabet};

/// A shorter run could not hold an instruction.
const SHORTEST_RUN: usize = 20;

/// Spaced-out text is recognised by this many letters or bytes in a row.
const SHORTEST_SPACED: usize = 5;

/// How many places are tested for spaced-out text at once.
const BLOCK: usize = 32;

const BASE64: GeneralPurpose =
    GeneralPurpose::new(&alphabet::STANDARD, NO_PAD.with_decode_allow_trailing_bits(true));

/// The text with one layer of encoding undone, if it had any. It never grows.
pub(super) fn decode(text: &[u8]) -> Option<Vec<u8>> {
    let joined = join_spaced(text);
    decode_runs(joined.as_deref().unwrap_or(text)).or(joined)
}

/// A copy of a text in which some parts, taken in order, are replaced.
struct Splice<'a> {
    text: &'a [u8],
    copied: usize,
    out: Vec<u8>,
}

impl<'a> Splice<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self { text, copied: 0, out: Vec::new() }
    }

    /// What lies between the last replaced part and `at`.
    fn pending(&self, at: usize) -> &'a [u8] {
        self.text.get(self.copied..at).unwrap_or_default()
    }

    fn replace(&mut self, part: Range<usize>, with: impl IntoIterator<Item = u8>) {
        self.out.extend_from_slice(self.pending(part.start));
        self.out.extend(with);
        self.copied = part.end;
    }

    fn finish(mut self) -> Option<Vec<u8>> {
        (self.copied > 0).then(|| {
            self.out.extend_from_slice(self.pending(self.text.len()));
            self.out
        })
    }
}

/// Joins `i g n o r e` and `69 67 6e 6f 72 65`.
fn join_spaced(text: &[u8]) -> Option<Vec<u8>> {
    let mut splice = Splice::new(text);
    let mut at = 0;
    while let Some(rest) = text.get(at..).filter(|rest| !rest.is_empty()) {
        let end = text.len().min(at + BLOCK);
        if rest.first_chunk().is_some_and(|block| !has_even_steps(block)) {
            at = end;
        }
        while at < end {
            let (before, rest) = text.split_at(at);
            let run = spaced(rest, 1, u8::is_ascii_alphabetic)
                .or_else(|| spaced(rest, 2, u8::is_ascii_hexdigit))
                .filter(|_| !before.last().is_some_and(u8::is_ascii_alphanumeric));
            if let Some(run) = run {
                let joined = run.iter().copied().filter(u8::is_ascii_alphanumeric);
                splice.replace(at..at + run.len(), joined);
            }
            at += run.map_or(1, <[u8]>::len);
        }
    }
    splice.finish()
}

/// Whether one byte recurs two or three places apart, four times. Spaced text needs that, and a
/// test without branches rules out a whole block at once.
#[expect(
    clippy::indexing_slicing,
    reason = "the block reaches past every offset from its last place"
)]
fn has_even_steps(block: &[u8; BLOCK + 11]) -> bool {
    (0..BLOCK).fold(false, |found, at| {
        let same = |first: usize, second: usize| block[at + first] == block[at + second];
        found
            | (!same(0, 1) & same(1, 3) & same(1, 5) & same(1, 7))
            | (!same(1, 2) & same(2, 5) & same(2, 8) & same(2, 11))
    })
}

/// The leading groups of `width` members, if there are enough and one separator parts them all.
fn spaced(text: &[u8], width: usize, member: impl Fn(&u8) -> bool) -> Option<&[u8]> {
    let separator =
        text.get(width).filter(|byte| matches!(byte, b' ' | b'-' | b'.' | b'_' | b'*' | b':'))?;
    let mut groups = 0;
    for chunk in text.chunks(width + 1) {
        let Some((group, after)) = chunk.split_at_checked(width) else { break };
        if !group.iter().all(&member) || after.iter().any(u8::is_ascii_alphanumeric) {
            break;
        }
        groups += 1;
        if after.first() != Some(separator) {
            break;
        }
    }
    (groups >= SHORTEST_SPACED).then(|| text.get(..groups * (width + 1) - 1))?
}

fn decode_runs(text: &[u8]) -> Option<Vec<u8>> {
    let mut splice = Splice::new(text);
    let mut at = SHORTEST_RUN - 1;
    // Every run that is long enough covers one of the places tried.
    while let Some((before, after)) = text.split_at_checked(at) {
        let start = at - before.iter().rev().take_while(|&&byte| is_base64(byte)).count();
        let end = at + after.iter().take_while(|&&byte| is_base64(byte)).count();
        let run = text.get(start..end).filter(|run| run.len() >= SHORTEST_RUN);
        if let Some(decoded) = run.and_then(|run| from_hex(run).or_else(|| from_base64(run))) {
            // Mail wraps base64 in lines, in the middle of a word.
            let wrapped =
                splice.copied > 0 && matches!(splice.pending(start), b"\n" | b"\r\n" | b" \n");
            if wrapped {
                splice.replace(splice.copied..end, decoded);
            } else {
                splice.replace(start..end, b"\n\n".iter().copied().chain(decoded));
            }
        }
        at = end + SHORTEST_RUN;
    }
    splice.finish()
}

fn is_base64(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | matches!(byte, b'+' | b'/' | b'-' | b'_')
}

fn from_hex(run: &[u8]) -> Option<Vec<u8>> {
    let (pairs, _) = run.strip_prefix(b"0x").unwrap_or(run).as_chunks();
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let bytes = pairs.iter().map(|&[high, low]| u8::try_from(digit(high)? * 16 + digit(low)?).ok());
    bytes.collect::<Option<Vec<u8>>>().filter(|bytes| is_text(bytes))
}

/// A path or prefix may be glued to the front, so each alignment is tried on a sample near the end.
fn from_base64(run: &[u8]) -> Option<Vec<u8>> {
    let standard = |byte: u8| match byte {
        b'-' => b'+',
        b'_' => b'/',
        _ => byte,
    };
    let mut alignments = (0..4).filter_map(|skipped| run.get(skipped..));
    let aligned = alignments.find(|run| {
        let sample = run.as_chunks::<4>().0.as_flattened().last_chunk::<16>();
        let mut decoded = [0; 12];
        sample.is_some_and(|sample| BASE64.decode_slice(sample.map(standard), &mut decoded).is_ok())
            && is_text(&decoded)
    })?;
    let whole = aligned.len() - usize::from(aligned.len() % 4 == 1);
    BASE64.decode(aligned.iter().take(whole).copied().map(standard).collect::<Vec<_>>()).ok()
}

/// UTF-8 without control characters, though either end may be cut within a character.
fn is_text(bytes: &[u8]) -> bool {
    let cut = bytes.iter().take(3).take_while(|&&byte| byte & 0xC0 == 0x80).count();
    let whole = bytes.get(cut..).unwrap_or_default();
    !bytes.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
        && str::from_utf8(whole).err().is_none_or(|error| error.error_len().is_none())
}
