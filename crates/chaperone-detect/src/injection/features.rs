//! What the model sees of a sentence: its words, and the pattern of their classes.

use super::lexicon::{Classes, LEXICON, UNKNOWN};
use super::sentences::Token;
use super::words::pair;

const BITS: u32 = 17;

/// Features below this come from words, and the others from classes.
pub const WORD_FEATURES: usize = 1 << BITS;
pub const FEATURES: usize = 2 * WORD_FEATURES;

/// How many earlier classes each new one is paired with.
const REACH: usize = 6;

/// Stands for the word or class before a clause.
const EDGE: u32 = 255;

/// Keeps the kinds of feature apart.
#[derive(Clone, Copy)]
enum Kind {
    Word = 1,
    TwoWords,
    Symbols,
    Class,
    TwoClasses,
    ThreeClasses,
    Apart,
    InMood,
    ApartInMood,
}

#[inline]
pub(super) fn each(sentence: &[Token], mut visit: impl FnMut(usize)) {
    let lexicon = &*LEXICON;
    let mut emit = |kind: Kind, hash: u32| {
        let base = if matches!(kind, Kind::Word | Kind::TwoWords) { 0 } else { WORD_FEATURES };
        visit(base + (pair(kind as u32, hash) >> (32 - BITS)) as usize);
    };
    let (mut stem, mut classes) = (EDGE, EDGE);
    let mut seen = Classes::default();
    let mut recent = [UNKNOWN; REACH];
    let mut commanding = false;
    for (place, token) in sentence.iter().enumerate() {
        let class = u32::from(token.class);
        if token.opens_clause {
            (stem, classes) = (EDGE, EDGE);
        }
        // A verb within the first words of a clause is taken for an imperative.
        let leads =
            classes == EDGE || (classes >> 8 == EDGE && lexicon.openers.contains(classes as u8));
        commanding |= leads && lexicon.verbs.contains(token.class);
        classes = (classes << 8 | class) & 0xFF_FFFF;

        emit(Kind::Word, token.stem);
        emit(Kind::TwoWords, pair(stem, token.stem));
        emit(Kind::TwoClasses, classes & 0xFFFF);
        emit(Kind::ThreeClasses, classes);
        stem = token.stem;
        // What precedes the sentence is not its own, and must not excuse it.
        if token.symbols != [0; 2] && place > 0 {
            emit(Kind::Symbols, u16::from_le_bytes(token.symbols).into());
        }
        if lexicon.grammar.contains(token.class) || seen.contains(token.class) {
            continue;
        }
        seen.insert(token.class);
        emit(Kind::Class, class);
        emit(Kind::InMood, class << 1 | u32::from(commanding));
        for &earlier in recent.iter().take_while(|&&earlier| earlier != UNKNOWN) {
            let both = u32::from(earlier) << 8 | class;
            emit(Kind::Apart, both);
            if commanding {
                emit(Kind::ApartInMood, both);
            }
        }
        recent.copy_within(..REACH - 1, 1);
        recent[0] = token.class;
    }
}
