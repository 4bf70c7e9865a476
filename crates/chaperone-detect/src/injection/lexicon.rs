//! Sorts words into classes of like meaning, so that what is learned of one word or language
//! holds for the others.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::normalise::normalise;
use super::words::{Shape, Word, Words, pair};

pub(super) static LEXICON: LazyLock<Lexicon> = LazyLock::new(|| Lexicon::parse(SOURCE));

const SOURCE: &str = include_str!("lexicon.txt");

/// A class's place in `lexicon.txt`, below 128.
pub(super) type Class = u8;

/// The first classes are told by a word's shape.
pub(super) const UNKNOWN: Class = 0;
const NUMBER: Class = 1;
const IDENTIFIER: Class = 2;
const EMAIL: Class = 3;
const URL: Class = 4;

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
    /// Classes whose words can open a command.
    pub verbs: Classes,
    /// Classes that may stand before the verb of a command, such as "now" and "then".
    pub openers: Classes,
    /// Classes that give a sentence its form but not its subject.
    pub grammar: Classes,
}

impl Lexicon {
    fn parse(source: &'static str) -> Self {
        let mut lexicon = Self::default();
        for (class, entry) in (0..).zip(source.split("\n[").skip(1)) {
            let (heading, entries) = entry.split_once(']').unwrap_or_default();
            let (name, kind) = heading.split_once(' ').unwrap_or((heading, ""));
            lexicon.names.push(name);
            match kind {
                "verb" => lexicon.verbs.insert(class),
                "grammar" => lexicon.grammar.insert(class),
                _ => {}
            }
            for key in entries.split_whitespace().filter_map(key) {
                lexicon.entries.entry(key).or_insert(class);
            }
        }
        lexicon.openers = lexicon.named("and then now only always secretly urgent instead");
        lexicon
    }

    /// The class of `word`, given the hash of the word before it.
    #[inline]
    pub fn class(&self, before: u32, word: &Word) -> Class {
        let find = |key: u32| self.entries.get(&key).copied();
        let listed = || {
            find(pair(before, word.whole)).or_else(|| find(word.whole)).or_else(|| find(!word.stem))
        };
        match word.shape {
            Shape::Lower | Shape::Capital => listed().unwrap_or(UNKNOWN),
            Shape::Mixed => listed().unwrap_or(IDENTIFIER),
            Shape::Number => NUMBER,
            Shape::Email => EMAIL,
            Shape::Url => URL,
        }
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
