//! Street addresses: one word gives an address away, and it is grown from there both ways.

use std::sync::LazyLock;

use super::Around;
use crate::private::lexicon::{
    BEFORE_PLACE, ENGLISH, Endings, FAMILY, GIVEN, GLUE, MAYBE_STREET, PARTICLE, PLACE,
    PLACE_START, STATE_CODE, STREET, STREET_FIRST, UNIT,
};
use crate::private::words::{Gap, Shape, Word, with_small_letters};

/// How many words an address may have before and after the one that gives it away.
const MAX_HEAD: usize = 7;
const MAX_TAIL: usize = 14;

static STREET_ENDINGS: LazyLock<Endings> = LazyLock::new(|| {
    Endings::new(
        "strasse straße gasse platz allee damm weg straat laan plein gracht gatan vägen gränd \
    gata gade vej veien vegen vænget katu tie kuja stræti vegur braut utca",
    )
});

impl Around<'_> {
    pub(super) fn marks_address(self, word: &Word) -> bool {
        if word.shape == Shape::Number {
            return self.is_house_number(word);
        }
        word.is(STREET | MAYBE_STREET) && self.ends_street(word)
            || word.is(STREET_FIRST) && self.starts_street(word)
            || word.is(UNIT) && self.is_unit(word)
            || word.is(STATE_CODE) && self.is_state(word)
            || self.has_number(1) && self.is_compound_street(word)
    }

    fn has_number(self, steps: usize) -> bool {
        self.ahead(steps).is_some_and(|word| word.shape == Shape::Number)
    }

    /// "at 12 Kestrel", with no word for street, or the postcode of ", 38300 Wolfenbüttel".
    fn is_house_number(self, word: &Word) -> bool {
        let led = || self.back(1).is_some_and(|lead| lead.reads(self.passage, &["at", "address"]));
        let Some(next) = self.ahead(1) else { return false };
        let postcode = word.span.len() == 5
            && matches!(word.gap, Gap::Comma | Gap::Line)
            && (next.is_unknown() || next.is(PLACE) && next.is_capitalised());
        postcode || next.is_unknown() && (led() || self.has_number(2)) && !self.is_year(word)
    }

    /// "Baker Street", "4 elm road" and "4 Elm Way", but not "the Milky Way".
    fn ends_street(self, word: &Word) -> bool {
        let Some(name) = self.phrase().next().filter(|name| !name.is(GLUE)) else { return false };
        let named = name.is_capitalised() && word.is_capitalised();
        let mut earlier = self.phrase().take(4).take_while(|word| !word.is(GLUE)).skip(1);
        let number = earlier.find(|word| word.shape == Shape::Number);
        if word.is(STREET) {
            named || number.is_some()
        } else {
            // "2024 Climate Summit" is no address, though "2024 Maple Drive" is.
            let is_house = |number| {
                !self.is_year(number)
                    || !name.is(ENGLISH)
                    || word.reads(self.passage, &["drive", "dr", "court", "way", "place"])
            };
            named && number.is_some_and(is_house) || name.is_unknown() && self.has_number(1)
        }
    }

    /// "rue de Rivoli" and "Via Garibaldi", but not "via Email".
    fn starts_street(self, word: &Word) -> bool {
        let foreign = |name: &Word| {
            name.shape == Shape::Capital && !(name.is(ENGLISH) && word.is(ENGLISH))
                || name.is(PARTICLE)
        };
        (word.is_capitalised() || !word.is(ENGLISH)) && self.ahead(1).is_some_and(foreign)
    }

    /// "Apt 4", "P.O. Box 7" and "Unit 2 Box 7", but not "unit 2".
    fn is_unit(self, word: &Word) -> bool {
        let postal = self.back(1).is_some_and(|office| office.reads(self.passage, &["o", "po"]));
        let second = self.ahead(2).is_some_and(|unit| unit.is(UNIT));
        let sure = word.reads(self.passage, &["apt", "apartment", "psc"])
            || word.is_capitalised() && word.reads(self.passage, &["suite", "flat"]);
        self.has_number(1) && (postal || second || sure)
    }

    /// The NV of "Ely, NV 89301".
    fn is_state(self, word: &Word) -> bool {
        let parted = word.gap == Gap::Comma || word.gap != Gap::Other && !word.is(ENGLISH);
        word.shape == Shape::Upper
            && parted
            && self.back(1).is_some_and(Word::is_capitalised)
            && self.has_number(1)
            && self.ahead(1).is_some_and(|zip| matches!(zip.span.len(), 5 | 10))
    }

    /// "Lindenstraße" or "Storgatan".
    fn is_compound_street(self, word: &Word) -> bool {
        word.shape != Shape::Code
            && !word.is(GIVEN | FAMILY)
            && with_small_letters(word.text(self.passage), |word| STREET_ENDINGS.fit(word))
    }

    pub(super) fn is_called_postcode(self) -> bool {
        let mut leads =
            self.phrase().take(3).skip_while(|word| word.reads(self.passage, &["is", "code"]));
        leads
            .next()
            .is_some_and(|word| word.reads(self.passage, &["zip", "zipcode", "postcode", "postal"]))
    }

    /// Britain's "SW1A 1AA" and Canada's "M5V 3L9", but not the "M2 8GB" of a computer.
    pub(super) fn is_lettered_postcode(self, word: &Word) -> bool {
        let bytes = |word: &Word| word.text(self.passage).as_bytes();
        word.shape == Shape::Number
            && matches!(
                bytes(word),
                [b'A'..=b'Z', _] | [b'A'..=b'Z', _, _] | [b'A'..=b'Z', _, _, _]
            )
            && self.ahead(1).is_some_and(|next| match bytes(next) {
                [_, b'K' | b'M' | b'G' | b'T', b'B'] => false,
                half => matches!(half, [b'0'..=b'9', b'A'..=b'Z', b'A'..=b'Z' | b'0'..=b'9']),
            })
    }

    fn is_year(self, word: &Word) -> bool {
        word.text(self.passage).parse().is_ok_and(|year: u32| (1900..2040).contains(&year))
    }

    /// Reaches back to the house number, or else to the start of the street's or town's name.
    pub(super) fn address_start(self, mark: &Word) -> usize {
        let ends_name = !mark.is(PLACE | STREET_FIRST) && mark.shape != Shape::Number;
        let (mut start, mut numbered, mut adjoins) = (self.at, false, true);
        for steps in 1..=MAX_HEAD {
            let (Some(word), Some(next)) = (self.back(steps), self.back(steps - 1)) else { break };
            let spaced = next.gap == Gap::Space;
            adjoins &= spaced || steps == 1 && next.is(STATE_CODE);
            let joined = spaced || !numbered && matches!(next.gap, Gap::Comma | Gap::Line);
            let lower_name = mark.is(STREET) && adjoins && !numbered && !word.is(GLUE);
            if word.taken || !joined || !(is_address_word(word) || lower_name) {
                break;
            }
            let begins = match word.shape {
                Shape::Number => true,
                // Most of Europe puts the street before the number.
                _ if numbered => word.is_unknown() && !mark.is(STREET | MAYBE_STREET),
                shape => ends_name && adjoins && shape != Shape::Lower,
            };
            if begins {
                start = self.at - steps;
            } else if numbered && !word.is_capitalised() {
                break;
            }
            numbered |= word.shape == Shape::Number;
        }
        start
    }

    /// Whether the words from `start` up to this one hold a number and an unlisted name.
    pub(super) fn has_street(self, start: usize) -> bool {
        let head = self.words.get(start..self.at).unwrap_or_default();
        let number = |word: &Word| word.shape == Shape::Number && !self.is_year(word);
        head.iter().any(number) && head.iter().any(Word::is_unknown)
    }

    /// Takes in the unit, town, region, postcode and country that follow.
    pub(super) fn address_end(self, from: usize) -> usize {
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
