//! People's names: listed ones, and unlisted proper nouns that stand where a name would.

use std::sync::LazyLock;

use super::lexicon::{
    AFTER_PERSON, BEFORE_PERSON, COMPANY, ENGLISH, Endings, FAMILY, GIVEN, GLUE, INVOLVES,
    PARTICLE, PLACE, TITLE,
};
use super::words::{Gap, Shape, Word, possessive, with_small_letters};
use super::{Found, Kind};

const MAX_WORDS: usize = 5;
static FAMILY_ENDINGS: LazyLock<Endings> = LazyLock::new(|| {
    Endings::new(
        "sson sen dóttir ski ska sky cki cka wicz czyk ová ova eva ov ev enko vić vich escu \
    poulos shvili dze oğlu mann stein nen",
    )
});

/// What the words before a name say of it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Lead {
    Nothing,
    /// "with" or "for", which a company or a product follows too.
    Faint,
    /// A greeting, a relative, or another name in the same list.
    Hint,
    /// A title, or "my name is".
    Sure,
}

pub(super) fn find(passage: &str, words: &[Word], found: &mut Found) {
    let mut at = 0;
    let mut last_name_end = None;
    while let Some((before, rest @ [first, ..])) = words.split_at_checked(at) {
        let plain = first.shape == Shape::Lower && !first.is(GIVEN) && !follows_is(passage, before);
        let glue = first.is(GLUE) && !first.is(GIVEN | FAMILY) && first.shape != Shape::Initial;
        if plain
            || glue
            || first.taken
            || matches!(first.shape, Shape::Number | Shape::Code)
            || first.is(TITLE)
        {
            at += 1;
            continue;
        }
        let lead = lead(passage, before, first, last_name_end);
        let (name, after) = rest.split_at(length(passage, rest, lead));
        match name.last().filter(|_| is_name(passage, name, after, lead)) {
            Some(last) => {
                found.add(Kind::Person, first.span.start..last.span.end);
                at += name.len();
                last_name_end = Some(at);
            }
            None => at += 1,
        }
    }
}

fn follows_is(passage: &str, before: &[Word]) -> bool {
    before.last().is_some_and(|word| word.span.len() == 2 && word.text(passage) == "is")
}

fn lead(passage: &str, before: &[Word], first: &Word, last_name_end: Option<usize>) -> Lead {
    let reads = |word: &Word, any: &[&str]| word.reads(passage, any);
    let spaced = first.gap == Gap::Space;
    let owners = ["my", "his", "her", "first", "last", "full", "maiden", "middle", "given"];
    let after_name = |gap: usize| last_name_end.is_some_and(|end| end + gap == before.len());
    match before {
        [.., title] if spaced && title.is(TITLE) && first.is_capitalised() => Lead::Sure,
        [.., owner, name, is] if spaced && reads(is, &["is", "was"]) && reads(name, &["name"]) => {
            if reads(owner, &owners) {
                Lead::Sure
            } else {
                Lead::Hint
            }
        }
        [.., word] if word.is(BEFORE_PERSON) && first.gap != Gap::Other => Lead::Hint,
        [.., one, two] if spaced && reads(two, &["am", "is"]) && reads(one, &["i", "this"]) => {
            Lead::Hint
        }
        [.., verb, me]
            if spaced && reads(me, &["me", "him", "her"]) && reads(verb, &["call", "calls"]) =>
        {
            Lead::Hint
        }
        [.., and] if spaced && after_name(1) && reads(and, &["and", "or"]) => Lead::Hint,
        _ if first.gap == Gap::Comma && after_name(0) => Lead::Hint,
        [.., one, two]
            if first.gap == Gap::Comma
                && (reads(two, &["i"]) || reads(two, &["you"]) && reads(one, &["thank"])) =>
        {
            Lead::Hint
        }
        [.., word] if spaced && word.is(INVOLVES) && word.shape == Shape::Lower => Lead::Faint,
        _ => Lead::Nothing,
    }
}

/// How many of the words could be one name.
fn length(passage: &str, words: &[Word], lead: Lead) -> usize {
    let lower = words.first().is_some_and(|first| first.shape == Shape::Lower);
    let mut length = 0;
    let mut after_initial = false;
    for (index, word) in words.iter().enumerate().take(MAX_WORDS) {
        if word.taken || index > 0 && word.gap != Gap::Space {
            break;
        }
        let listed = word.is(GIVEN | FAMILY);
        let vouched = index == 0 && lead == Lead::Sure || after_initial && index > 1;
        let part = match word.shape {
            Shape::Capital => listed || !word.is(ENGLISH) || vouched && !word.is(GLUE),
            Shape::Upper => {
                listed && !word.is(GLUE) || word.is_unknown() && (index > 0 || lead >= Lead::Hint)
            }
            Shape::Lower if lower && index < 2 => {
                let unlisted = !word.is(ENGLISH)
                    && (lead == Lead::Sure || index == 1 && ends_like_name(passage, word));
                (listed || unlisted) && !word.is(GLUE)
            }
            _ => false,
        };
        after_initial = word.shape == Shape::Initial;
        if part {
            length = index + 1;
        } else if !(after_initial || index > 0 && word.is(PARTICLE)) {
            break;
        }
    }
    length
}

fn is_name(passage: &str, name: &[Word], after: &[Word], lead: Lead) -> bool {
    let next = after.first().filter(|next| next.gap == Gap::Space);
    let only_name = |word: &Word| word.is(GIVEN | FAMILY) && !word.is(ENGLISH);
    if lead == Lead::Sure {
        return true;
    }
    if next.is_some_and(|next| next.is(COMPANY) && next.is_capitalised()) {
        return false;
    }
    // More capitals follow, as in a heading or the name of a product.
    let in_title = next.is_some_and(|next| next.shape == Shape::Capital && !next.is(GLUE));
    let acts = next.is_some_and(|next| next.is(AFTER_PERSON));
    // "for Contoso customers" describes something, where "for Zelma on Monday" does not.
    let stands_alone = next.is_none_or(|next| next.is(GLUE));
    match name {
        [word] if word.shape == Shape::Lower => {
            let in_prose = word.gap == Gap::Space || next.is_some();
            only_name(word) && word.span.len() > 3 && in_prose
        }
        [word] if word.shape == Shape::Upper => only_name(word) && word.span.len() > 3,
        [word] if only_name(word) => word.span.len() > 2 || lead == Lead::Hint,
        [word] if word.is(ENGLISH) => {
            let led = lead == Lead::Hint || lead == Lead::Faint && stands_alone && !word.is(GLUE);
            !in_title && (led && word.is(GIVEN) || acts && !word.is(GLUE))
        }
        [word] => {
            let led = lead == Lead::Hint || lead == Lead::Faint && stands_alone;
            let telling = led || acts || owns(passage, word) || ends_like_name(passage, word);
            !in_title && !word.is(PLACE) && (telling || is_addressed_or_listed(passage, after))
        }
        [first, .., last] if first.shape == Shape::Lower => only_name(first) || only_name(last),
        [first, .., last] if first.shape == Shape::Initial => {
            let dotted = passage.as_bytes().get(first.span.end) == Some(&b'.');
            // "A. Smith" may also be the first item of a list.
            dotted && (only_name(last) || (first.gap == Gap::Space || name.len() > 2) && !in_title)
        }
        [first, .., last] if first.is(ENGLISH) => {
            first.is(GIVEN) && (last.is(FAMILY) || !last.is(ENGLISH) && !first.is(GLUE))
        }
        _ => name.iter().any(only_name) || !in_title,
    }
}

fn owns(passage: &str, word: &Word) -> bool {
    passage.as_bytes().get(word.span.end..).is_some_and(|after| possessive(after) > 0)
}

fn ends_like_name(passage: &str, word: &Word) -> bool {
    with_small_letters(word.text(passage), |word| FAMILY_ENDINGS.fit(word))
}

/// Whether the words that follow are like ", could you" or "and Maria".
fn is_addressed_or_listed(passage: &str, after: &[Word]) -> bool {
    let is_name =
        |word: &Word| word.is(GIVEN | FAMILY) && !word.is(ENGLISH | PLACE) && word.is_capitalised();
    match after {
        [next, ..] if next.gap == Gap::Comma => {
            let spoken_to =
                ["can", "could", "please", "kindly", "would", "we", "you", "your", "who"];
            is_name(next) || next.reads(passage, &spoken_to)
        }
        [and, next, ..] => and.gap == Gap::Space && is_name(next) && and.reads(passage, &["and"]),
        _ => false,
    }
}
