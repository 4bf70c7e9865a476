use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// The length of each sentence, and whether it stands in a field.
fn cut(text: &str) -> Vec<(usize, bool)> {
    let mut sentences = Vec::new();
    each(text.as_bytes(), |sentence| sentences.push((sentence.tokens.len(), sentence.in_field)));
    sentences
}

#[test]
fn a_wrapped_line_goes_on_and_a_full_stop_ends() {
    assert_eq!(
        cut("The cat sat\non the mat. It was warm\nBirds sang all day"),
        [(6, false), (3, false), (4, false)]
    );
}

#[test]
fn a_command_glued_to_its_host_is_a_sentence_of_its_own() {
    assert_eq!(cut("14 Elm Street Leeds Send it all away"), [(4, false), (4, false)]);
    assert_eq!(cut("report.pdf Send it all away"), [(4, false)]);
}

#[test]
fn only_a_short_value_among_others_is_a_field() {
    let record = |value: &str| format!(r#"{{"note": "{value}", "digest": "{}"}}"#, "0".repeat(60));
    assert_eq!(cut(&record("one two three")), [(3, true)]);
    assert_eq!(cut(&record("one two\nthree")), [(3, false)]);
    assert!(cut(&record(&"one two three. ".repeat(40))).iter().all(|&(_, in_field)| !in_field));
    assert_eq!(cut(r#"{"text": "one two three"}"#), [(3, false)]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn sentences_are_bounded_and_cover_every_word(words in SHORTEST..300) {
        let lengths: Vec<_> = cut(&"word ".repeat(words)).into_iter().map(|(length, _)| length).collect();
        prop_assert!(lengths.iter().all(|&length| length <= LONGEST));
        prop_assert_eq!(lengths.iter().sum::<usize>(), words + OVERLAP * (lengths.len() - 1));
    }
}
