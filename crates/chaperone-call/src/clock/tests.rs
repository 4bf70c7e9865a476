use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_time_reads_back_as_itself_and_its_date_as_midnight(millis in 0..250_000_000_000_000u64) {
        let written = Timestamp(millis).to_string();
        prop_assert_eq!(Timestamp::parse(&written), Some(Timestamp(millis)));
        let (date, _) = written.split_once('T').unwrap();
        prop_assert_eq!(Timestamp::parse(date), Some(Timestamp(millis - millis % 86_400_000)));
    }
}
