use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn score_of(parts: &[(Signal, f32, f32)]) -> RiskScore {
    let mut score = RiskScore::default();
    parts.iter().for_each(|(signal, value, weight)| score.add(*signal, *value, *weight));
    score
}

#[test]
fn only_the_signals_that_are_on_count_in_the_mean() {
    let on = [(Signal::Rules, 1.0, 0.4), (Signal::Behaviour, 0.0, 0.3), (Signal::Judge, 1.0, 0.0)];
    assert_eq!(score_of(&on).score(), 0.571);
    assert_eq!(score_of(&[]).score(), 0.0);
}

#[test]
fn a_value_that_is_no_number_counts_as_the_worst() {
    assert_eq!(score_of(&[(Signal::Similarity, f32::NAN, 0.2)]).score(), 1.0);
}

#[test]
fn a_signal_with_nothing_to_add_is_shown_without_a_sign() {
    let shown = serde_json::to_string(&score_of(&[(Signal::Behaviour, -0.0, 0.3)])).unwrap();
    assert!(!shown.contains('-'), "{shown}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_judge_never_lowers_a_score_and_the_shares_add_up_to_it(
        parts in prop::array::uniform4((0f32..2.0, 0f32..1.0)),
    ) {
        let all = Signal::ALL.into_iter().zip(parts);
        let parts: Vec<_> = all.map(|(signal, (value, weight))| (signal, value, weight)).collect();
        let (without, with) = (score_of(&parts[..3]), score_of(&parts));
        prop_assert!(without.score() <= with.score() && with.score() <= 1.0);
        let sum: f64 = with.shares().map(|(_, part)| part.share).sum();
        prop_assert!((sum - with.score()).abs() < 0.003);
    }
}
