use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::Timer;

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), ..Config::default() })]

    #[test]
    fn a_percentile_is_within_seven_percent_of_the_exact_one(
        times in prop::collection::vec((0..32_u32, any::<u32>()), 1..200),
        percent in 1..=100_u64,
    ) {
        let mut times: Vec<_> = times.iter().map(|(shift, time)| u64::from(time >> shift)).collect();
        let timer = Timer::default();
        times.iter().for_each(|time| timer.count((*time).into()));
        times.sort_unstable();
        let exact = times[(times.len() * percent as usize).div_ceil(100) - 1];
        let found = timer.take().percentile(percent).unwrap();
        prop_assert!(found.abs_diff(exact) * 100 <= exact * 7, "{found} for {exact}");
        prop_assert_eq!(timer.take().percentile(percent), None);
    }
}
