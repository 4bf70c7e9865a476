use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_sentence_is_whole_in_some_part_and_no_part_is_too_long(before in 0_usize..12_000) {
        let sentence = "word ".repeat(70);
        let text = ["€".repeat(before), sentence.clone(), "é".repeat(6000)].concat();
        prop_assert!(parts(&text).iter().all(|part| part.len() <= MAX_PART_BYTES));
        prop_assert!(parts(&text).iter().any(|part| part.contains(&sentence)));
    }
}
