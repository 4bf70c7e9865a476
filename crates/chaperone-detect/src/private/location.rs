//! Street addresses, listed places, and unlisted proper nouns that stand where a place would.

mod address;

use std::ops::Range;
use std::sync::LazyLock;

use super::lexicon::{
    self, BEFORE_PERSON, BEFORE_PLACE, COMPANY, ENGLISH, Endings, FAMILY, GIVEN, GLUE, LANDMARK,
    MAYBE_STREET, PLACE, PLACE_START, STATE_CODE, STREET, STREET_FIRST, TITLE, TRAVEL, UNIT,
};
use super::words::{Gap, Shape, Word, with_small_letters};
use super::{Found, Kind};

const MAX_PLACE_WORDS: usize = 4;
static TOWN_ENDINGS: LazyLock<Endings> = LazyLock::new(|| {
    Endings::new(
        "ville town borough boro burgh burg bury shire cester chester mouth haven port fort side \
    stead land view furt stad stadt dorf hausen heim grad abad pur nagar",
    )
});

/// Marks the words of each place as taken.
pub(super) fn find(passage: &str, words: &mut [Word], found: &mut Found) {
    let mut at = 0;
    while let Some(word) = words.get(at) {
        let telling = word.is(STREET | MAYBE_STREET | STREET_FIRST | UNIT | PLACE | PLACE_START)
            || word.is(LANDMARK) && word.shape == Shape::Capital;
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
        if self.is_lettered_postcode(word) || self.is_dotted_country(word) {
            return Some(self.at..self.at + 2);
        }
        if self.ends_county(word) {
            return Some(self.at - 1..self.with_region(self.at + 1));
        }
        if self.marks_address(word) {
            return Some(self.address_start(word)..self.address_end(self.at + 1));
        }
        let end = self.listed_end(word).or_else(|| self.unlisted_end(word))?;
        let start = self.address_start(word);
        Some(if self.has_street(start) { start..self.address_end(end) } else { self.at..end })
    }

    /// "Orange County", whose first word is no name.
    fn ends_county(self, word: &Word) -> bool {
        word.is(LANDMARK)
            && word.shape == Shape::Capital
            && word.reads(self.passage, &["county"])
            && self
                .phrase()
                .next()
                .is_some_and(|name| name.shape == Shape::Capital && !name.is(GLUE) && !name.taken)
    }

    /// "U.S." or "U.K.", which are split like initials.
    fn is_dotted_country(self, word: &Word) -> bool {
        word.shape == Shape::Initial
            && self.ahead(1).is_some()
            && matches!(
                self.passage.get(word.span.start..word.span.start + 4),
                Some("U.S." | "U.K.")
            )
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
            // "New Jira ticket" begins a sentence or a heading.
            && (word.gap != Gap::Other || !word.reads(self.passage, &["new"]))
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
        (self.is_led_to() || before_region || next.is_none() && self.sounds_like_town(word))
            .then(|| self.with_region(end))
    }

    /// "Kuhnville", but not "Jo Kuhnville". Also the "Zwolle" of "our Zwolle office".
    fn sounds_like_town(self, word: &Word) -> bool {
        let sites = ["area", "branch", "campus", "district", "office", "region"];
        let in_name = self.phrase().next().is_some_and(|first| {
            first.is(TITLE | BEFORE_PERSON) || first.is_capitalised() && !first.is(GLUE)
        });
        !in_name
            && (with_small_letters(word.text(self.passage), |word| TOWN_ENDINGS.fit(word))
                || self.ahead(1).is_some_and(|next| next.reads(self.passage, &sites)))
    }

    /// Whether "in", "moved to" or the like comes just before.
    fn is_led_to(self) -> bool {
        let mut phrase = self.phrase();
        let Some(lead) = phrase.next() else {
            let labels = ["location", "destination", "country", "region"];
            return self.words.get(self.at).is_some_and(|word| word.gap == Gap::Colon)
                && self.back(1).is_some_and(|label| label.reads(self.passage, &labels));
        };
        let reads = |any| lead.reads(self.passage, any);
        reads(&["in", "near", "visit", "visiting", "visited", "leaving", "downtown"])
            || reads(&["to", "from", "at"])
                && phrase.take(3).any(|verb| {
                    verb.is(TRAVEL)
                        || verb.is(PLACE)
                        || reads(&["from"])
                            && verb
                                .reads(self.passage, &["am", "i'm", "is", "are", "come", "comes"])
                })
            || reads(&["of"])
                && self.back(2).is_some_and(|kind| {
                    let parts = ["capital", "state", "residents", "north", "south", "east", "west"];
                    kind.is(LANDMARK) || kind.reads(self.passage, &parts)
                })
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
