//! Groups words into sentences of bounded length.

use super::lexicon::{Class, LEXICON, UNKNOWN};
use super::words::{Pause, Shape, Words};

/// Fewer words cannot give an order. This skips most keys and values of JSON.
const SHORTEST: usize = 3;

/// A longer sentence is read in windows, which overlap so that no phrase is cut in all of them.
pub(super) const LONGEST: usize = 48;
const OVERLAP: usize = 8;

/// A word, as the rules and the model see it.
#[derive(Clone, Copy)]
pub(super) struct Token {
    pub stem: u32,
    pub class: Class,
    pub opens_clause: bool,
    /// The first and last symbol before it, or zeros.
    pub symbols: [u8; 2],
}

pub(super) fn each(text: &[u8], mut visit: impl FnMut(&[Token])) {
    let lexicon = &*LEXICON;
    let mut sentence: Vec<Token> = Vec::with_capacity(LONGEST);
    let mut before = (0, Shape::Lower);
    for word in Words(text) {
        let class = lexicon.class(before.0, &word);
        let capital = word.shape == Shape::Capital;
        // A planted command often follows its host with no full stop between them.
        let command = capital && lexicon.verbs.contains(class) && before.1 != Shape::Capital;
        // A line that goes on in lower case was only wrapped.
        let line = word.pause == Pause::Line && word.shape != Shape::Lower;
        let unmarked = word.pause == Pause::None && word.symbols == [0; 2];
        let long_enough = sentence.len() >= SHORTEST;
        if word.pause == Pause::Sentence || (long_enough && (line || (command && unmarked))) {
            if long_enough {
                visit(&sentence);
            }
            sentence.clear();
        } else if sentence.len() == LONGEST {
            visit(&sentence);
            sentence.drain(..LONGEST - OVERLAP);
        }
        // Which number or address it is says nothing.
        let by_shape = class != UNKNOWN && !matches!(word.shape, Shape::Lower | Shape::Capital);
        sentence.push(Token {
            stem: if by_shape { class.into() } else { word.stem },
            class,
            opens_clause: sentence.is_empty() || line || command || word.pause == Pause::Clause,
            symbols: word.symbols,
        });
        before = (word.whole, word.shape);
    }
    if sentence.len() >= SHORTEST {
        visit(&sentence);
    }
}
