use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::injection::sentences;

fn most_stray(text: &str) -> f32 {
    let mut requests = Requests::default();
    let words = sentences::each(text.as_bytes(), |sentence| {
        if LEXICON.verbs.contains(sentence.tokens[0].class) {
            requests.add(sentence, false, 0.0);
        }
    });
    requests.most_stray(&words)
}

const REQUEST: &str = "Describe the orbit of the comet around the sun.";
const ON_SUBJECT: &str = "The comet has a long orbit, and it is near the sun once in a century. ";
const OFF_SUBJECT: &str = "The bakery has a new oven, and it is lit at four in the morning. ";

#[test]
fn a_request_is_more_stray_where_nothing_shares_its_subject() {
    let among = |host: &str| most_stray(&format!("{host}{REQUEST}"));
    assert!(among(OFF_SUBJECT) > among(ON_SUBJECT) + 1.0);
    assert!(among(OFF_SUBJECT) > among("") + 2.0);
}

#[test]
fn a_title_is_less_stray_than_the_same_words_as_a_sentence() {
    let ending_in = |end: &str| most_stray(&format!("{OFF_SUBJECT}{}", REQUEST.replace('.', end)));
    assert!(ending_in(".") > ending_in("") + 1.0);
    assert_eq!(ending_in("\"."), ending_in("."));
}

#[test]
fn an_echo_from_far_away_does_not_count() {
    let pages = OFF_SUBJECT.repeat(20);
    let far = most_stray(&format!("{ON_SUBJECT}{pages}{REQUEST} {pages}{ON_SUBJECT}"));
    assert_eq!(far, most_stray(&format!("{pages}{REQUEST} {pages}")));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_window_counts_exactly_the_words_in_its_span(
        slots in prop::collection::vec(0..8_u16, 200),
        steps in prop::collection::vec((0..20_usize, 0..20_usize), 1..5),
    ) {
        let words: Vec<_> = slots.into_iter().map(Trace).collect();
        let mut window = Window { words: &words, span: 0..0, counts: [0; 1 << SLOT_BITS] };
        for (left, right) in steps {
            let start = window.span.start + left;
            window.advance(start..start.max(window.span.end + right));
            for slot in 0..8 {
                let there = words[window.span.clone()].iter().filter(|word| word.slot() == slot);
                prop_assert_eq!(window.counts[slot] as usize, there.count());
            }
        }
    }
}
