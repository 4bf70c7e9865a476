use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn an_address_is_one_word_and_its_full_stop_ends_the_sentence() {
    let words: Vec<_> = Words(b"to ann@mail.example.org. See https://example.org now").collect();
    let shapes: Vec<_> = words.iter().map(|word| word.shape).collect();
    assert_eq!(shapes, [Shape::Lower, Shape::Email, Shape::Capital, Shape::Url, Shape::Lower]);
    assert_eq!(words[2].pause, Pause::Sentence);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn the_quick_way_reads_a_word_as_the_slow_way_does(text in r"[a-zA-Z1]{1,9}[ '@\[`{é系][a-z ]{8}") {
        let (mut quick, mut slow) = (Words(text.as_bytes()), Words(text.as_bytes()));
        if let Some(word) = quick.short_word() {
            prop_assert_eq!((Some(word), quick.0), (slow.any_word(), slow.0));
        }
    }
}
