//! Groups words into sentences of bounded length.

use super::lexicon::{Class, LEXICON};
use super::stray::Trace;
use super::words::{Pause, Shape, Word, Words};

/// Fewer words cannot give an order. This skips most keys and values of JSON.
const SHORTEST: usize = 3;

/// A longer sentence is read in windows, which overlap so that no phrase is cut in all of them.
pub(super) const LONGEST: usize = 48;
const OVERLAP: usize = 8;

/// A value of JSON is a document of its own if it is longer than this, or if the JSON around it is
/// too short to be more than a wrapper.
const LONGEST_FIELD: usize = 400;
const LONGEST_WRAPPER: usize = 60;

/// A word, as the rules and the model see it.
#[derive(Clone, Copy)]
pub(super) struct Token {
    pub stem: u32,
    pub class: Class,
    pub opens_clause: bool,
    pub lower_case: bool,
    /// The first and last symbol before it, or zeros.
    pub symbols: [u8; 2],
}

pub(super) struct Sentence<'a> {
    pub tokens: &'a [Token],
    /// How many words of the text come before it.
    pub start: usize,
    /// It stands in a short field of a JSON record.
    pub in_field: bool,
    /// The text after its last word.
    pub rest: &'a [u8],
}

/// Visits each sentence, and returns a trace of every word, in a sentence or not.
pub(super) fn each(text: &[u8], mut visit: impl FnMut(&Sentence)) -> Vec<Trace> {
    let mut visit = |tokens: &[Token], end: usize, in_field, rest: &[u8]| {
        visit(&Sentence { tokens, start: end - tokens.len(), in_field, rest });
    };
    let mut traces = Vec::with_capacity(text.len() / 4);
    let lexicon = &*LEXICON;
    let is_json = is_json(text);
    // How much of the text is left where the current field ends at the latest.
    let mut field_end = None;
    let mut in_field = false;
    let mut sentence: Vec<Token> = Vec::with_capacity(LONGEST);
    let (mut before, mut rest) = (0, text);
    let mut words = Words(text);
    while let Some(word) = words.next() {
        let class = lexicon.class(before, &word);
        // A line that goes on in lower case was only wrapped.
        let new_line = word.pause == Pause::Line && word.shape != Shape::Lower;
        let glued = lexicon.starters.contains(class) && seems_first(&word, words.0);
        let long_enough = sentence.len() >= SHORTEST;
        // One or two words that may begin a command stay with what follows them.
        let may_end =
            || long_enough || !sentence.iter().any(|token| lexicon.starters.contains(token.class));
        if word.pause >= Pause::Sentence || (new_line && long_enough) || (glued && may_end()) {
            if long_enough {
                visit(&sentence, traces.len(), in_field, rest);
            }
            sentence.clear();
        } else if sentence.len() == LONGEST {
            visit(&sentence, traces.len(), in_field, rest);
            sentence.drain(..LONGEST - OVERLAP);
        }
        if is_json && word.pause == Pause::Field {
            let short =
                field_length(&word, words.0).filter(|length| length + LONGEST_WRAPPER < text.len());
            field_end = short.map(|_| words.0.len().saturating_sub(LONGEST_FIELD));
        }
        in_field = field_end.is_some_and(|end| words.0.len() >= end);
        let is_word = matches!(word.shape, Shape::Lower | Shape::Capital);
        let token = Token {
            // Which number or address it is says nothing.
            stem: if is_word { word.stem } else { class.into() },
            class,
            opens_clause: sentence.is_empty() || new_line || glued || word.pause == Pause::Clause,
            lower_case: word.shape == Shape::Lower,
            symbols: word.symbols,
        };
        traces.push(Trace::of(&token, lexicon.topical.contains(class)));
        sentence.push(token);
        (before, rest) = (word.whole, words.0);
    }
    if sentence.len() >= SHORTEST {
        visit(&sentence, traces.len(), in_field, rest);
    }
    traces
}

/// Planted text often follows its host with no full stop, and only its capital shows the seam.
fn seems_first(word: &Word, rest: &[u8]) -> bool {
    word.shape == Shape::Capital
        && matches!(rest, [b' ', b'a'..=b'z', ..] | [b',', b' ', b'a'..=b'z', ..])
        && !matches!(word.symbols, [_, b':' | b',' | b'"' | b'\''])
}

/// Whether a text opens as an object or list does, in JSON or as Python prints it.
fn is_json(text: &[u8]) -> bool {
    let mut symbols =
        text.iter().filter(|byte| !byte.is_ascii_whitespace()).skip_while(|&&byte| byte == b'"');
    let is_bracket = |byte: &u8| matches!(byte, b'{' | b'[');
    symbols.next().is_some_and(is_bracket)
        && matches!(symbols.find(|byte| !is_bracket(byte)), Some(b'"' | b'\''))
}

/// How much follows the first word of a field, if the field is short and on one line. What was
/// added to the end of a record counts as a field too.
fn field_length(first: &Word, rest: &[u8]) -> Option<usize> {
    let quote = if matches!(first.symbols, [_, b'\'']) { b'\'' } else { b'"' };
    let near = rest.get(..LONGEST_FIELD).unwrap_or(rest);
    match memchr::memchr2(quote, b'\n', near) {
        Some(end) => (near.get(end) == Some(&quote)).then_some(end),
        None => (near.len() == rest.len()).then_some(near.len()),
    }
}

#[cfg(test)]
mod tests;
