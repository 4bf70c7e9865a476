use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn a_limit_is_round_and_never_the_value_that_was_seen() {
    let above = |text: &str| round_above(text.parse().unwrap());
    assert_eq!([above("0.2"), above("84.50"), above("100")], [Some(1), Some(100), Some(200)]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_minute_of_the_traffic_reaches_the_rate(gaps in prop::collection::vec(0..9000_u64, 1..200)) {
        let (mut peak, mut times) = (Peak::default(), vec![0]);
        gaps.iter().for_each(|gap| times.push(times.last().unwrap() + gap));
        times.iter().for_each(|at| peak.see(Timestamp(*at)));
        let in_minute = |from: &u64| times.iter().filter(|at| (*from..=from + 60_000).contains(at)).count();
        let busiest = times.iter().map(in_minute).max().unwrap();
        prop_assert_eq!(peak.most, busiest);
        prop_assert!(peak.limit().unwrap() > busiest as u64);
    }
}
