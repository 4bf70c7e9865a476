//! Street addresses, listed places, and unlisted proper nouns that stand where a place would.

use std::ops::Range;
use std::sync::LazyLock;

use super::lexicon::{
    self, BEFORE_PLACE, COMPANY, ENGLISH, Endings, FAMILY, GIVEN, GLUE, LANDMARK, MAYBE_STREET,
    PARTICLE, PLACE, PLACE_START, STATE_CODE, STREET, STREET_FIRST, TITLE, TRAVEL, UNIT,
};
use super::words::{Gap, Shape, Word, with_small_letters};
use super::{Found, Kind};

/// How many words an address may have before and after the one that gives it away.
const MAX_HEAD: usize = 7;
const MAX_TAIL: usize = 14;
const MAX_PLACE_WORDS: usize = 4;
static STREET_ENDINGS: LazyLock<Endings> = LazyLock::new(|| {
    Endings::new(
        "strasse straße gasse platz allee damm weg straat laan plein gracht gatan vägen gränd \
    gata gade vej veien vegen vænget katu tie kuja stræti vegur braut utca",
    )
});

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
        if self.marks_address(word) {
            return Some(self.address_start()..self.address_end(self.at + 1));
        }
        let end = self.listed_end(word).or_else(|| self.unlisted_end(word))?;
        let start = self.address_start();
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

    fn marks_address(self, word: &Word) -> bool {
        let is_number = |word: &Word| word.shape == Shape::Number;
        let numbered = |steps| self.ahead(steps).is_some_and(is_number);
        let named =
            self.phrase().next().is_some_and(|name| !name.is(GLUE) && name.is_capitalised());
        let house =
            || self.phrase().take(4).take_while(|name| !name.is(GLUE)).skip(1).any(is_number);
        if word.shape == Shape::Number {
            let led = self.back(1).is_some_and(|lead| lead.reads(self.passage, &["at", "address"]));
            return self.ahead(1).is_some_and(Word::is_unknown)
                && (led || numbered(2))
                && !self.is_year(word);
        }
        if word.is(STREET) && (house() || named && word.is_capitalised())
            || word.is(MAYBE_STREET) && word.is_capitalised() && named && house()
            || word.is(MAYBE_STREET)
                && numbered(1)
                && self.phrase().next().is_some_and(Word::is_unknown)
        {
            return true;
        }
        if word.is(UNIT) && numbered(1) {
            let postal =
                self.back(1).is_some_and(|office| office.reads(self.passage, &["o", "po"]));
            let second = self.ahead(2).is_some_and(|unit| unit.is(UNIT));
            return postal
                || second
                || word.reads(self.passage, &["apt", "apartment", "psc"])
                || word.is_capitalised() && word.reads(self.passage, &["suite", "flat"]);
        }
        if word.is(STREET_FIRST) && (word.is_capitalised() || !word.is(ENGLISH)) {
            let foreign = |name: &Word| {
                name.shape == Shape::Capital && !name.is(ENGLISH) || name.is(PARTICLE)
            };
            return self.ahead(1).is_some_and(foreign);
        }
        if word.is(STATE_CODE) && word.shape == Shape::Upper {
            let town = self.back(1).is_some_and(Word::is_capitalised) && word.gap != Gap::Other;
            let zip =
                self.ahead(1).is_some_and(|zip| is_number(zip) && matches!(zip.span.len(), 5 | 10));
            return town && zip && (word.gap == Gap::Comma || !word.is(ENGLISH));
        }
        numbered(1)
            && word.shape != Shape::Code
            && !word.is(GIVEN | FAMILY)
            && with_small_letters(word.text(self.passage), |w| STREET_ENDINGS.fit(w))
    }

    fn is_year(self, word: &Word) -> bool {
        word.text(self.passage).parse().is_ok_and(|year: u32| (1900..2040).contains(&year))
    }

    /// Reaches back to the house number, or else to the start of the street's or town's name.
    fn address_start(self) -> usize {
        let (mut start, mut numbered, mut adjoins) = (self.at, false, true);
        for steps in 1..=MAX_HEAD {
            let (Some(word), Some(next)) = (self.back(steps), self.back(steps - 1)) else { break };
            let spaced = next.gap == Gap::Space;
            let parted = matches!(next.gap, Gap::Comma | Gap::Line);
            adjoins &= spaced || steps == 1 && next.is(STATE_CODE);
            let lower_name = adjoins
                && !numbered
                && !word.is(GLUE)
                && self.back(0).is_some_and(|w| w.is(STREET));
            if word.taken
                || !(spaced || parted && !numbered)
                || !(is_address_word(word) || lower_name)
            {
                break;
            }
            let street_name =
                word.is_unknown() && !self.back(0).is_some_and(|w| w.is(STREET | MAYBE_STREET));
            let own_name = adjoins
                && word.shape != Shape::Lower
                && self
                    .back(0)
                    .is_some_and(|w| !w.is(PLACE | STREET_FIRST) && w.shape != Shape::Number);
            if word.shape == Shape::Number || if numbered { street_name } else { own_name } {
                start = self.at - steps;
            } else if numbered && !word.is_capitalised() {
                break;
            }
            numbered |= word.shape == Shape::Number;
        }
        start
    }

    /// Whether the words from `start` up to this one hold a number and an unlisted name.
    fn has_street(self, start: usize) -> bool {
        let head = self.words.get(start..self.at).unwrap_or_default();
        let number = |word: &Word| word.shape == Shape::Number && !self.is_year(word);
        head.iter().any(number) && head.iter().any(Word::is_unknown)
    }

    /// Takes in the unit, town, region, postcode and country that follow.
    fn address_end(self, from: usize) -> usize {
        let mut end = from;
        for (index, word) in self.words.iter().enumerate().skip(from).take(MAX_TAIL) {
            let next = self.words.get(index + 1);
            let label = next.is_some_and(|next| next.gap == Gap::Colon);
            let unit = word.is(UNIT) && next.is_some_and(|next| next.shape == Shape::Number);
            let lower_place = word.is(PLACE) && !word.is(ENGLISH);
            let fits = match word.gap {
                Gap::Space | Gap::Comma => is_address_word(word) || lower_place,
                // A new line may as well begin a new sentence.
                Gap::Line => {
                    let proper = !word.is(ENGLISH)
                        || word.shape == Shape::Upper
                        || word.is(PLACE | PLACE_START | BEFORE_PLACE);
                    proper && is_address_word(word)
                }
                Gap::Colon | Gap::Other => false,
            };
            if label || !(fits || unit && word.gap != Gap::Other) {
                break;
            }
            if word.shape != Shape::Lower || lower_place {
                end = index + 1;
            }
        }
        end
    }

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

fn is_address_word(word: &Word) -> bool {
    match word.shape {
        Shape::Number => true,
        Shape::Upper => !word.is(GLUE) || word.is(STATE_CODE),
        Shape::Capital | Shape::Initial => !word.is(GLUE),
        Shape::Lower => {
            word.is(UNIT | STREET | PARTICLE)
                || word.is(MAYBE_STREET | STREET_FIRST) && !word.is(ENGLISH)
        }
        Shape::Code => false,
    }
}
