use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn units_are_read_as_people_write_them() {
    assert_eq!("10 MB".parse(), Ok(Size(10_000_000)));
    assert_eq!("1.5kib".parse(), Ok(Size(1536)));
    assert_eq!("1 min".parse(), Ok(Span::seconds(60)));
    assert_eq!("100 / day".parse(), Ok(Rate { limit: 100, window: Span::seconds(86_400) }));
    assert_eq!("$0.10/1h".parse::<UsdRate>().map(|rate| rate.0.limit), Ok(100_000_000));
}

#[test]
fn what_is_unclear_or_would_be_rounded_is_refused() {
    for text in ["30", "0s", "-1s", "1M", "0.5ms", "", "99999999999999999999d"] {
        assert!(text.parse::<Span>().is_err(), "{text}");
    }
    for text in ["3", "3/", "-3/1s", "1.5/1s", "3/60"] {
        assert!(text.parse::<Rate>().is_err(), "{text}");
    }
    assert!("0.0000000001".parse::<Usd>().is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), ..Default::default() })]

    #[test]
    fn what_is_shown_reads_back_the_same(limit in 0..MAX_AMOUNT, millis in 1u64..100_000_000_000) {
        let rate = Rate { limit, window: Span(Duration::from_millis(millis)) };
        prop_assert_eq!(rate.to_string().parse(), Ok(rate));
        prop_assert_eq!(Usd(limit).to_string().parse(), Ok(Usd(limit)));
    }
}
