use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn every_short_run_of_tokens_stands_whole_in_a_window(
        tokens in 0usize..300, overlap in 1usize..20, step in 1usize..40,
    ) {
        let size = overlap + step;
        let windows: Vec<_> = Windows { size, overlap }.over(tokens).collect();
        prop_assert!(windows.len() <= tokens.div_ceil(step));
        prop_assert!(windows.iter().all(|w| w.len() == size.min(tokens) && w.end <= tokens));
        for start in 0..tokens {
            let end = tokens.min(start + overlap);
            prop_assert!(windows.iter().any(|window| window.start <= start && end <= window.end));
        }
    }
}
