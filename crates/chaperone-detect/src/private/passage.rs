//! Where a passage ends: at a place that no finding spans and no clue reaches across.
//!
//! The longer a passage grows, the worse a place will do. A cut looks one byte ahead and no more.

const PARAGRAPH: usize = 160;
const LINE: usize = 1024;
const WORD: usize = 2048;
const ANY_GAP: usize = 4096;
const MAX_BYTES: usize = 16 * 1024 - 4;

/// Whether the text so far is inside a PEM block, which stays whole.
#[derive(PartialEq)]
enum Block {
    Outside,
    Inside,
    Closing,
}

/// The bytes that are worth a look while a passage is short: those that can start a cut, and the
/// last ones of the marks of a PEM block.
static NOTABLE: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while let Some((_, [notable, ..])) = table.split_at_mut_checked(byte) {
        *notable = matches!(byte as u8, b'.' | b'!' | b',' | b'\n' | b'G' | b'D' | b'-');
        byte += 1;
    }
    table
};

/// The length of the first passage, or None if more text could still belong to it.
pub(super) fn end(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut block = Block::Outside;
    let is_notable = |byte: &u8| NOTABLE.get(usize::from(*byte)) == Some(&true);
    let mut from = 0;
    let places = std::iter::from_fn(|| {
        let short = bytes.get(from..WORD.min(bytes.len())).unwrap_or_default();
        let at = from + short.iter().position(is_notable).unwrap_or(short.len());
        from = at + 1;
        (at < bytes.len().min(MAX_BYTES - 1)).then_some(at)
    });
    for at in places {
        // A sentence's cut comes after the space that follows it.
        let spaced = matches!(bytes.get(at..)?, [b'.' | b'!', b' ', ..]);
        let (before, after) = bytes.split_at_checked(at + 1 + usize::from(spaced))?;
        block = match block {
            Block::Outside if before.ends_with(b"-----BEG") => Block::Inside,
            Block::Outside if ends_here(before, *after.first()?) => return Some(before.len()),
            Block::Inside if before.ends_with(b"-----END") => Block::Closing,
            Block::Closing if before.ends_with(b"-----") => Block::Outside,
            same => same,
        };
    }
    (MAX_BYTES..text.len()).find(|at| text.is_char_boundary(*at))
}

fn ends_here(before: &[u8], next: u8) -> bool {
    let length = before.len();
    match before {
        [sentence @ .., b'.' | b'!', b' ' | b'\n'] if ends_in_whole_word(sentence) => {
            next.is_ascii_uppercase() || next == b'\n' || length >= PARAGRAPH
        }
        // Between paragraphs, and between the fields of JSON.
        [.., b'\n', b'\n'] if length >= PARAGRAPH && next != b' ' => true,
        [.., b'"' | b'}' | b']', b','] if length >= PARAGRAPH => b" \n\"{".contains(&next),
        [.., last, b'\n'] if length >= LINE => *last != b':',
        [.., b'a'..=b'z', b' '] if length >= WORD && next.is_ascii_lowercase() => true,
        [.., b' ' | b',' | b'\t' | b'>'] => length >= ANY_GAP && !next.is_ascii_digit(),
        _ => false,
    }
}

/// Not an initial or an abbreviation, such as "J.", "Mrs." or "apt.".
fn ends_in_whole_word(sentence: &[u8]) -> bool {
    let letters = sentence.iter().rev().take(4).filter(|byte| byte.is_ascii_lowercase());
    letters.count() == 4 && !sentence.ends_with(b"prof") && !sentence.ends_with(b"blvd")
}
