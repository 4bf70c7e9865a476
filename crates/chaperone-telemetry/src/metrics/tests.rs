use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::requests::{MAX_CHOSEN, MAX_PAIRS};
use super::*;

fn decided<'a>(agent: &'a str, endpoint: Endpoint<'a>, is_allowed: bool) -> Decided<'a> {
    Decided {
        agent,
        endpoint,
        is_allowed,
        is_failed_sign_in: false,
        laps: None,
        at: Instant::now(),
        was_held: false,
        slow_after: Duration::from_millis(500),
    }
}

fn lines(metrics: &Metrics, start: &str) -> Vec<String> {
    let mut page = Page::default();
    metrics.write(&mut page);
    let text = page.into_text().unwrap();
    text.lines().filter(|line| line.starts_with(start)).map(Into::into).collect()
}

fn sum(lines: &[String]) -> f64 {
    lines.iter().map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

#[test]
fn past_the_limit_on_series_new_agents_are_counted_as_other() {
    let metrics = Metrics::default();
    for agent in 0..MAX_PAIRS + 500 {
        metrics.count_decision(&decided(&agent.to_string(), Endpoint::Described("a.b"), true));
    }
    assert_eq!(lines(&metrics, "gateway_requests_total").len(), 2 * (MAX_PAIRS + 1));
    assert_eq!(sum(&lines(&metrics, r#"gateway_requests_total{agent_id="other""#)), 500.0);
}

#[test]
fn a_wait_for_a_person_is_not_time_that_chaperone_adds() {
    let (metrics, mut laps) = (Metrics::default(), Laps::default());
    laps.begin(Control::Approval);
    let at = Instant::now() + Duration::from_secs(60);
    for (was_held, slow) in [(true, 0), (false, 1)] {
        let call = decided("bot", Endpoint::Described("a.b"), true);
        metrics.count_decision(&Decided { laps: Some(&laps), at, was_held, ..call });
        assert_eq!(metrics.sums().slow, slow);
    }
}

#[test]
fn a_time_on_a_bound_belongs_to_that_bucket() {
    let metrics = Metrics::default();
    for micros in [500_000, 500_001] {
        let time = Duration::from_micros(micros);
        metrics.count_answer(&Answered { upstream: "api", time, error: None });
    }
    let buckets = lines(&metrics, "gateway_upstream_duration_seconds_bucket");
    for (bound, count) in [("0.25", 0.0), ("0.5", 1.0), ("1.0", 2.0), ("+Inf", 2.0)] {
        let line = buckets.iter().find(|line| line.contains(&format!("le=\"{bound}\""))).unwrap();
        assert_eq!(sum(std::slice::from_ref(line)), count, "{line}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn names_that_an_agent_chooses_are_bounded_and_no_call_is_lost(
        calls in prop::collection::vec(("[a-c\"\\\\\n}]{1,4}", any::<bool>()), 0..400),
    ) {
        let metrics = Metrics::default();
        for (name, is_allowed) in &calls {
            metrics.count_decision(&decided("bot", Endpoint::Chosen(name), *is_allowed));
        }
        let lines = lines(&metrics, "gateway_requests_total");
        prop_assert!(lines.len() <= 2 * (MAX_CHOSEN + 1));
        prop_assert_eq!(sum(&lines), calls.len() as f64);
    }
}
