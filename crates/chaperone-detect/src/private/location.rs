//! Street addresses, listed places, and unlisted proper nouns that stand where a place would.

mod address;

use std::ops::Range;

use super::lexicon::{
    self, BEFORE_PLACE, COMPANY, ENGLISH, FAMILY, GIVEN, LANDMARK, MAYBE_STREET, PLACE,
    PLACE_START, STATE_CODE, STREET, STREET_FIRST, TITLE, TRAVEL, UNIT,
};
use super::words::{Gap, Shape, Word, with_small_letters};
use super::{Found, Kind};

const MAX_PLACE_WORDS: usize = 4;

/// Marks the words of each place as taken.
pub(super) fn find(passage: &str, words: &mut [Word], found: &mut Found) {
    let mut at = 0;
    while let Some(word) = words.get(at) {
        let telling = word.is(STREET | MAYBE_STREET | STREET_FIRST | UNIT | PLACE | PLACE_START);
        let around = Around { passage, words, at };
        let plain = word.is(ENGLISH) && !word.is(STATE_CODE | BEFORE_PLACE)
            || matches!(word.shape, Shape::Lower | Shape::Code);
        let place = (telling || !plain).then(|| around.place()).flatten();
        let Some(place) = place else {
            at += 1;
            continue;
        };
        at = place.end;
        let place = words.get_mut(place).unwrap_or_default();
        if let (Some(first), Some(last)) = (place.first(), place.last()) {
            found.add(Kind::Location, first.span.start..last.span.end);
        }
        place.iter_mut().for_each(|word| word.taken = true);
    }
}

/// A word among its neighbours.
#[derive(Clone, Copy)]
struct Around<'a> {
    passage: &'a str,
    words: &'a [Word],
    at: usize,
}

impl<'a> Around<'a> {
    /// The words of the place that this word gives away.
    fn place(self) -> Option<Range<usize>> {
        let word = self.words.get(self.at)?;
        if word.shape == Shape::Number && self.is_called_postcode() {
            let halves = self.ahead(1).is_some_and(|next| next.shape == Shape::Number);
            return Some(self.at..self.at + 1 + usize::from(halves));
        }
        if self.marks_address(word) {
            return Some(self.address_start(word)..self.address_end(self.at + 1));
        }
        let end = self.listed_end(word).or_else(|| self.unlisted_end(word))?;
        let start = self.address_start(word);
        Some(if self.has_street(start) { start..self.address_end(end) } else { self.at..end })
    }

    fn back(self, steps: usize) -> Option<&'a Word> {
        self.words.get(self.at.checked_sub(steps)?)
    }

    /// The word that many steps on, if only spaces lead to it.
    fn ahead(self, steps: usize) -> Option<&'a Word> {
        let path = self.words.get(self.at + 1..=self.at + steps)?;
        path.last().filter(|_| path.iter().all(|word| word.gap == Gap::Space))
    }

    /// The words before this one that only spaces part from it, nearest first.
    fn phrase(self) -> impl Iterator<Item = &'a Word> {
        let pairs = self.words.get(..=self.at).unwrap_or_default().windows(2).rev();
        pairs.map_while(|pair| {
            pair.first().filter(|_| pair.last().is_some_and(|w| w.gap == Gap::Space))
        })
    }

    /// A place that is also a name or a word, like Jordan or Reading, needs a hint.
    fn listed_end(self, word: &Word) -> Option<usize> {
        let longer = |steps: &usize| {
            let name = self
                .ahead(*steps)
                .and_then(|last| self.passage.get(word.span.start..last.span.end));
            name.is_some_and(|name| with_small_letters(name, lexicon::tags).any(PLACE))
        };
        if word.is(PLACE_START)
            && let Some(steps) = (1..MAX_PLACE_WORDS).rev().find(longer)
        {
            return Some(self.with_region(self.at + steps + 1));
        }
        let next = self.ahead(1);
        let in_name = word.is(GIVEN)
            && next.is_some_and(|next| next.is(FAMILY) || next.is_unknown())
            || self
                .phrase()
                .next()
                .is_some_and(|first| first.is(TITLE) || first.is(GIVEN) && !first.is(ENGLISH));
        let sure = match word.shape {
            Shape::Lower => !word.is(ENGLISH | GIVEN | FAMILY) && word.span.len() > 3,
            _ if word.is(ENGLISH | GIVEN | FAMILY) => {
                self.is_led_to() || self.with_region(self.at + 1) > self.at + 1
            }
            _ => true,
        };
        (word.is(PLACE) && sure && !in_name).then(|| self.with_region(self.at + 1))
    }

    /// "San Luis", "Kestrel Falls", "in Zwolle" or "Ely, NV".
    fn unlisted_end(self, word: &Word) -> Option<usize> {
        let next = self.ahead(1).filter(|next| next.shape == Shape::Capital);
        if word.is(BEFORE_PLACE)
            && word.is_capitalised()
            && next.is_some_and(|next| !next.is(ENGLISH))
        {
            return Some(self.with_region(self.at + 2));
        }
        if !word.is_capitalised() || word.is(ENGLISH) {
            return None;
        }
        if next.is_some_and(|next| next.is(LANDMARK)) {
            return Some(self.with_region(self.at + 2));
        }
        if !word.is_unknown() || next.is_some_and(|next| next.is(COMPANY | ENGLISH | FAMILY)) {
            return None;
        }
        let end = self.at + 1 + usize::from(next.is_some());
        let before_region = next.is_none()
            && self.with_region(end) > end
            && !self.phrase().next().is_some_and(Word::is_capitalised);
        (self.is_led_to() || before_region).then(|| self.with_region(end))
    }

    /// Whether "in", "moved to" or the like comes just before.
    fn is_led_to(self) -> bool {
        let mut phrase = self.phrase();
        let Some(lead) = phrase.next() else { return false };
        let reads = |any| lead.reads(self.passage, any);
        reads(&["in", "near", "visit", "visiting", "visited"])
            || reads(&["to", "from", "at"])
                && phrase.take(3).any(|verb| {
                    verb.is(TRAVEL)
                        || verb.is(PLACE)
                        || reads(&["from"])
                            && verb
                                .reads(self.passage, &["am", "i'm", "is", "are", "come", "comes"])
                })
            || reads(&["of"]) && self.back(2).is_some_and(|kind| kind.is(LANDMARK))
    }

    /// Takes in the ", TX" or ", France" after a town.
    fn with_region(self, end: usize) -> usize {
        let region = self.words.get(end).is_some_and(|region| {
            let code = region.is(STATE_CODE) && region.shape == Shape::Upper;
            let name = region.is(PLACE) && region.is_capitalised() && !region.is(ENGLISH | GIVEN);
            region.gap == Gap::Comma && (code || name)
        });
        end + usize::from(region)
    }
}
