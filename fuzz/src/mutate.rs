//! Edits that keep brackets, quotes and lines whole, which libFuzzer's own seldom do.

use std::ops::Range;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const ODD_VALUES: [&str; 12] = [
    "null",
    "true",
    "{}",
    "[]",
    "\"\"",
    "0",
    "1",
    "-1",
    "0.5",
    "1e999",
    "18446744073709551615",
    "\"é\"",
];

/// `None` leaves the turn to libFuzzer.
pub fn by_structure(data: &[u8], max_size: usize, seed: u32) -> Option<Vec<u8>> {
    let mut random = SmallRng::seed_from_u64(seed.into());
    let spans = match random.random_range(0..8) {
        0..3 => values(data),
        3 => lines(data),
        _ => return None,
    };
    let at = spans.choose(&mut random)?.clone();
    let (own, other) = (&data[at.clone()], &data[spans.choose(&mut random)?.clone()]);
    let new = match random.random_range(0..12) {
        0..3 => other.to_vec(),
        3..5 => ODD_VALUES.choose(&mut random)?.as_bytes().to_vec(),
        5 => Vec::new(),
        6 => [own, other].concat(),
        7 => [own, b",", other].concat(),
        8 => [&b"["[..], own, b"]"].concat(),
        // Long runs and deep nests bring out what takes more than linear time.
        kind => {
            let unit = &data[at.start..data.len().min(at.end + random.random_range(0..3))];
            let times = 2_usize.pow(random.random_range(1..17)).min(max_size / 2 / unit.len());
            let inner = spans.iter().filter(|inner| at.start < inner.start && inner.end < at.end);
            match inner.collect::<Vec<_>>().choose(&mut random).filter(|_| kind == 9) {
                Some(inner) => {
                    let opening = data[at.start..inner.start].repeat(times);
                    [&opening[..], own, &data[inner.end..at.end].repeat(times)].concat()
                }
                None => [&unit.repeat(times)[..], own].concat(),
            }
        }
    };
    Some([&data[..at.start], &new, &data[at.end..]].concat())
}

/// Words, quoted strings, and brackets with what they hold.
fn values(data: &[u8]) -> Vec<Range<usize>> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.-".contains(byte);
    let (mut spans, mut open, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(byte) = data.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'{' | b'[' | b'(' => open.push(start),
            b'}' | b']' | b')' => spans.extend(open.pop().map(|start| start..at)),
            b'"' => {
                while at < data.len() && data[at] != b'"' {
                    at += if data[at] == b'\\' { 2 } else { 1 };
                }
                at = data.len().min(at + 1);
                spans.push(start..at);
            }
            _ if is_word(byte) => {
                at += data[at..].iter().take_while(|byte| is_word(byte)).count();
                spans.push(start..at);
            }
            _ => {}
        }
    }
    spans
}

/// Each with the blank lines after it, so that an event of a stream moves as one.
fn lines(data: &[u8]) -> Vec<Range<usize>> {
    let mut end = 0;
    let lines = data.chunk_by(|byte, next| *byte != b'\n' || *next == b'\n');
    lines
        .map(|line| {
            end += line.len();
            end - line.len()..end
        })
        .collect()
}
