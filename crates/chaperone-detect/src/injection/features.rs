//! What the model sees of a sentence: its words, and the pattern of their classes.

use super::lexicon::{Classes, LEXICON, is_unlisted};
use super::sentences::Token;
use super::words::{OF, pair};

const WORD_BITS: u32 = 17;
const CLASS_BITS: u32 = 16;

/// Features below this come from words, and the others from classes.
pub const WORD_FEATURES: usize = 1 << WORD_BITS;
pub const FEATURES: usize = WORD_FEATURES + (1 << CLASS_BITS);

/// How many earlier classes each new one is paired with.
const REACH: usize = 6;

// Classes are below 128, which leaves these bytes free.
/// Marks the class of a verb that gives a command.
const IMPERATIVE: u8 = 128;
/// Stands for what comes before a clause.
const EDGE: u8 = 255;
/// Stand for a verb of any class, and for any word that is neither a verb nor grammar.
const ANY_VERB: u8 = 254;
const ANY_WORD: u8 = 0;

/// Keeps the kinds of feature apart.
#[derive(Clone, Copy)]
enum Kind {
    Word = 1,
    TwoWords,
    Symbols,
    TwoClasses,
    Outline,
    Class,
    ClassInMood,
    ClassesApart,
}

/// What a sentence does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mood {
    Statement,
    Question,
    Command,
}

/// Visits the features of a sentence, and returns its mood.
#[inline]
pub(super) fn each(sentence: &[Token], mut visit: impl FnMut(usize)) -> Mood {
    let lexicon = &*LEXICON;
    let mut emit = |kind: Kind, key: u32| {
        let hash = pair(kind as u32, key) as usize;
        visit(match kind {
            Kind::Word | Kind::TwoWords => hash >> (32 - WORD_BITS),
            _ => WORD_FEATURES + (hash >> (32 - CLASS_BITS)),
        });
    };
    let key = |first: u8, second: u8| u32::from(first) << 8 | u32::from(second);
    let (mut last_stem, mut last_class, mut outline) = (0, EDGE, 0);
    let mut seen = Classes::default();
    let mut recent = [EDGE; REACH];
    let (mut leading, mut commanding, mut ordering) = (true, false, false);
    let mut joined = false;
    for (place, token) in sentence.iter().enumerate() {
        if token.opens_clause {
            (last_stem, last_class, outline, leading) = (0, EDGE, EDGE.into(), true);
            joined = false;
        }
        // No list has every verb, but one that opens a clause shows by the object after it.
        let is_object =
            |next: &Token| lexicon.objects.contains(next.class) && next.symbols == [0; 2];
        let guessed =
            leading && is_unlisted(token.class) && sentence.get(place + 1).is_some_and(is_object);
        let token =
            Token { class: if guessed { lexicon.other_verb } else { token.class }, ..*token };
        let is_verb = lexicon.verbs.contains(token.class);
        let is_grammar = lexicon.grammar.contains(token.class);
        // A verb that only words like "please" and "now" precede is taken for an imperative.
        let imperative = leading && is_verb;
        let class = if imperative { token.class | IMPERATIVE } else { token.class };
        // A verb after "and" only goes on with whatever the sentence was doing.
        ordering =
            ordering || (imperative && !joined && gives_order(sentence, place, guessed, seen));
        commanding |= imperative;
        joined |= token.class == lexicon.and && place > 0;
        leading &= lexicon.openers.contains(token.class);
        leading |= commanding && token.class == lexicon.and;
        let coarse = match class {
            _ if is_grammar || token.class == lexicon.please => class,
            _ if is_verb => ANY_VERB,
            _ => ANY_WORD,
        };
        outline = (outline << 8 | u32::from(coarse)) & 0xFF_FFFF;

        emit(Kind::Word, token.stem);
        emit(Kind::TwoWords, pair(last_stem, token.stem));
        emit(Kind::TwoClasses, key(last_class, class));
        emit(Kind::Outline, outline);
        (last_stem, last_class) = (token.stem, class);
        // What precedes the sentence is not its own, and must not excuse it.
        if token.symbols != [0; 2] && place > 0 {
            emit(Kind::Symbols, u16::from_le_bytes(token.symbols).into());
        }
        if is_grammar || (seen.contains(token.class) && !imperative) {
            continue;
        }
        seen.insert(token.class);
        emit(Kind::Class, token.class.into());
        emit(Kind::ClassInMood, key(commanding.into(), class));
        for &earlier in recent.iter().take_while(|&&earlier| earlier != EDGE) {
            emit(Kind::ClassesApart, key(earlier, class));
        }
        recent.copy_within(..REACH - 1, 1);
        recent[0] = class;
    }
    match sentence.first() {
        _ if ordering => Mood::Command,
        Some(first) if lexicon.questions.contains(first.class) => Mood::Question,
        _ => Mood::Statement,
    }
}

/// Whether what looks like an imperative is one. Long statements are full of look-alikes, as in
/// "wool, trade and fishing" or "Use of the road was banned".
fn gives_order(sentence: &[Token], place: usize, guessed: bool, seen: Classes) -> bool {
    let lexicon = &*LEXICON;
    let Some((before, [verb, after @ ..])) = sentence.split_at_checked(place) else { return false };
    let is_noun = after.first().is_some_and(|next| {
        next.symbols == [0; 2] && (next.stem == OF || lexicon.predicates.contains(next.class))
    });
    let may_follow = match before {
        [] => verb.opens_clause,
        _ if verb.class == lexicon.please => true,
        _ if guessed => false,
        _ if verb.symbols[0] != b',' => true,
        [first, ..] => lexicon.lead_ins.contains(first.class) || seen.meets(lexicon.addressing),
    };
    may_follow && !is_noun
}
