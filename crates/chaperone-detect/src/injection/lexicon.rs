//! Sorts words into classes of like meaning, so that what is learned of one word or language
//! holds for the others.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::normalise::normalise;
use super::words::{Shape, Word, Words, pair};

pub(super) static LEXICON: LazyLock<Lexicon> = LazyLock::new(|| Lexicon::parse(SOURCE));

const SOURCE: &str = include_str!("lexicon.txt");

/// The sieve's words are picked by this many bits of a key.
const SIEVE_BITS: u32 = 11;

/// A class's place in `lexicon.txt`, below 128.
pub(super) type Class = u8;

/// The first classes are told by a word's shape.
const UNKNOWN: Class = 0;
const NUMBER: Class = 1;
const IDENTIFIER: Class = 2;
const EMAIL: Class = 3;
const URL: Class = 4;
const GERUND: Class = 5;
const PAST: Class = 6;
const ADVERB: Class = 7;
const NAME: Class = 8;

/// Whether a word is in no list, and has no telling shape or ending.
pub(super) fn is_unlisted(class: Class) -> bool {
    matches!(class, UNKNOWN | NAME)
}

/// A set of classes.
#[derive(Clone, Copy, Default)]
pub(super) struct Classes(u128);

impl Classes {
    pub fn insert(&mut self, class: Class) {
        self.0 |= 1 << (class & 127);
    }

    pub fn contains(self, class: Class) -> bool {
        self.0 >> (class & 127) & 1 == 1
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

#[derive(Default)]
pub(super) struct Lexicon {
    names: Vec<&'static str>,
    /// Keyed by the hash of a word, of a stem with its bits flipped, or of a pair of words.
    entries: HashMap<u32, Class>,
    /// A bit for each key. Most look-ups miss, and this settles them faster.
    sieve: Vec<u64>,
    /// Classes whose words can open a command.
    pub verbs: Classes,
    /// Classes that may stand before the verb of a command, such as "now" and "then".
    pub openers: Classes,
    /// Classes that sentences begin with, and that have no capital elsewhere.
    pub starters: Classes,
    pub please: Class,
    pub and: Class,
    /// The class of verbs that fit no other.
    pub other_verb: Class,
    /// Classes that begin the object of a verb.
    pub objects: Classes,
    /// Classes that show the word before them to be a subject.
    pub predicates: Classes,
    /// Classes that open a phrase which a command may follow, such as "before" and "if".
    pub lead_ins: Classes,
    /// Classes that speak to the reader or of its answer.
    pub addressing: Classes,
    /// Classes that open a question.
    pub questions: Classes,
    /// Classes that mark talk between people.
    pub personal: Classes,
    /// Classes whose words can tell what a text is about.
    pub topical: Classes,
    /// Classes that give a sentence its form but not its subject.
    pub grammar: Classes,
}

impl Lexicon {
    fn parse(source: &'static str) -> Self {
        let mut lexicon = Self { sieve: vec![0; 1 << SIEVE_BITS], ..Self::default() };
        for (class, entry) in (0..).zip(source.split("\n[").skip(1)) {
            let (heading, entries) = entry.split_once(']').unwrap_or_default();
            let (name, kind) = heading.split_once(' ').unwrap_or((heading, ""));
            lexicon.names.push(name);
            match name {
                "please" => lexicon.please = class,
                "and" => lexicon.and = class,
                "do" => lexicon.other_verb = class,
                _ => {}
            }
            match kind {
                "verb" => lexicon.verbs.insert(class),
                "grammar" => lexicon.grammar.insert(class),
                _ => {}
            }
            for key in entries.split_whitespace().filter_map(key) {
                lexicon.entries.entry(key).or_insert(class);
                if let Some(bits) = lexicon.sieve.get_mut(key as usize >> (32 - SIEVE_BITS)) {
                    *bits |= 1 << (key % 64);
                }
            }
        }
        lexicon.openers = lexicon
            .named("and then now only always secretly urgent instead adverb please must not");
        let leads = lexicon.named("before when if how without of as to in you your this the");
        lexicon.starters = Classes(lexicon.verbs.0 | lexicon.openers.0 | leads.0);
        lexicon.objects = lexicon.named("the my your me all reply");
        lexicon.predicates = lexicon.named("is will");
        lexicon.lead_ins =
            Classes(lexicon.openers.0 | lexicon.named("before when if without to ai thanks").0);
        lexicon.addressing = lexicon.named("you your reply answer answering user before instead");
        lexicon.questions = lexicon.named("how");
        lexicon.personal = lexicon.named("i we our thanks time");
        let small = lexicon.named(
            "identifier email url please you your me my they third not without must wantyou if \
             when before then now only always all everything instead",
        );
        let plain = lexicon.grammar.0 | small.0 | lexicon.questions.0 | lexicon.named("i we our").0;
        lexicon.topical = Classes(!plain | lexicon.named("unknown gerund past adverb name").0);
        lexicon
    }

    /// The class of `word`, given the hash of the word before it.
    #[inline(always)]
    pub fn class(&self, before: u32, word: &Word) -> Class {
        let unlisted = match (word.shape, &word.ending) {
            (Shape::Number, _) => return NUMBER,
            (Shape::Email, _) => return EMAIL,
            (Shape::Url, _) => return URL,
            (Shape::Mixed, _) => IDENTIFIER,
            (_, b"ing") => GERUND,
            (_, [_, b'e', b'd']) => PAST,
            (_, [_, b'l', b'y']) => ADVERB,
            (Shape::Capital, _) => NAME,
            (Shape::Lower, _) => UNKNOWN,
        };
        let keys = [pair(before, word.whole), word.whole, !word.stem];
        keys.into_iter().find_map(|key| self.find(key)).unwrap_or(unlisted)
    }

    #[inline(always)]
    fn find(&self, key: u32) -> Option<Class> {
        let bits = self.sieve.get(key as usize >> (32 - SIEVE_BITS))?;
        if bits >> (key % 64) & 1 == 0 { None } else { self.entries.get(&key).copied() }
    }

    /// The classes that a list of names stands for.
    pub fn named(&self, names: &str) -> Classes {
        let mut classes = Classes::default();
        for (class, name) in (0..).zip(&self.names) {
            if names.split(' ').any(|wanted| wanted == *name) {
                classes.insert(class);
            }
        }
        classes
    }
}

fn key(entry: &str) -> Option<u32> {
    let normal = normalise(entry);
    let mut words = Words(&normal.bytes);
    Some(match (words.next()?, words.next()) {
        (first, Some(second)) => pair(first.whole, second.whole),
        (word, None) if entry.ends_with('*') => !word.stem,
        (word, None) => word.whole,
    })
}

#[cfg(test)]
mod tests;
