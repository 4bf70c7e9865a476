use chaperone_call::Clock;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// A Monday, at midnight.
const START: Timestamp = Timestamp(1_799_625_600_000);
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
const HOME: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));
const ELSEWHERE: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 2));

struct Bot {
    baseline: Baseline,
    rules: AnomalyRules,
    clock: Clock,
}

impl Bot {
    fn new() -> Self {
        let (baseline, rules) = Default::default();
        Self { baseline, rules, clock: Clock::manual(START) }
    }

    fn send(&mut self, session: &str, operation: &str, bytes: u64) -> Vec<Anomaly> {
        let seen = Seen { operation, session, address: HOME, bytes };
        self.baseline.call(seen, &self.rules, self.clock.now()).iter().collect()
    }

    fn call(&mut self, operation: &str) -> Vec<Anomaly> {
        self.send("s", operation, 100)
    }

    /// Makes so many calls in one minute, and says how many of them were anomalous.
    fn minute(&mut self, calls: usize) -> usize {
        let anomalous = (0..calls).filter(|_| !self.call("api.read").is_empty()).count();
        self.clock.advance(MINUTE);
        anomalous
    }

    fn lingering(&self) -> Vec<Anomaly> {
        self.baseline.lingering(self.clock.now()).iter().collect()
    }
}

#[test]
fn rapid_use_begins_three_deviations_above_the_agents_own_mean() {
    let mut bot = Bot::new();
    assert_eq!((0..30).map(|n| bot.minute([10, 30][n % 2])).sum::<usize>(), 0);
    assert_eq!(bot.minute(60), 10);
}

#[test]
fn a_burst_during_the_warm_up_is_not_reported() {
    let mut bot = Bot::new();
    (0..29).for_each(|_| _ = bot.minute(2));
    assert_eq!(bot.minute(500), 0);
}

#[test]
fn a_burst_that_goes_on_does_not_become_usual() {
    let mut bot = Bot::new();
    (0..30).for_each(|_| _ = bot.minute(2));
    assert!((0..200).all(|_| bot.minute(50) == 39));
    assert_eq!(bot.minute(2), 0);
}

#[test]
fn a_new_pair_of_operations_is_unusual_however_often_it_is_tried() {
    let mut bot = Bot::new();
    for session in (0..200).map(|n| n.to_string()) {
        for operation in ["api.list", "api.read", "api.reply"] {
            assert_eq!(bot.send(&session, operation, 100), []);
        }
    }
    for _ in 0..50 {
        bot.call("api.list");
        assert_eq!(bot.call("api.reply"), [Anomaly::UnusualCombination]);
    }
    assert_eq!(bot.send("another session", "api.reply", 100), []);
}

#[test]
fn novelty_is_not_held_against_an_agent_without_habits() {
    let mut bot = Bot::new();
    assert!((0..2000).all(|n| bot.call(&format!("tools.t{n}")).is_empty()));
}

#[test]
fn nights_and_weekends_are_off_hours_for_an_agent_that_keeps_office_hours() {
    let mut bot = Bot::new();
    for hour in 0..21 * 24 {
        let is_at_work = hour / 24 % 7 < 5 && (9..17).contains(&(hour % 24));
        if is_at_work || hour >= 14 * 24 {
            let expected = if is_at_work { vec![] } else { vec![Anomaly::OffHours] };
            assert_eq!(bot.call("api.read"), expected, "hour {hour}");
        }
        bot.clock.advance(HOUR);
    }
}

#[test]
fn a_transfer_is_large_against_its_own_operation_and_direction() {
    let mut bot = Bot::new();
    for n in 0..30 {
        bot.send("a", "api.note", 200 + n);
        bot.send("b", "api.upload", 1_000_000 + n);
        bot.baseline.result("api.upload", 50, &bot.rules, START);
    }
    assert_eq!(bot.send("b", "api.upload", 3_000_000), []);
    assert_eq!(bot.send("a", "api.note", 9_000), []);
    assert!((0..99).all(|_| bot.send("a", "api.note", 1_000_000) == [Anomaly::LargeTransfer]));
    assert_eq!(bot.lingering(), []);
    bot.baseline.result("api.upload", 1_000_000, &bot.rules, START);
    assert_eq!(bot.lingering(), [Anomaly::LargeTransfer]);
}

#[test]
fn the_tenth_refusal_in_a_minute_is_probing_and_counts_for_five_minutes() {
    let mut bot = Bot::new();
    assert!((0..9).all(|_| bot.baseline.refusal(&bot.rules, START).is_empty()));
    assert!(!bot.baseline.refusal(&bot.rules, START).is_empty());
    bot.clock.advance(4 * MINUTE);
    assert_eq!(bot.lingering(), [Anomaly::Probing]);
    bot.clock.advance(MINUTE);
    assert_eq!(bot.lingering(), []);
}

#[test]
fn an_agent_that_is_often_refused_has_a_higher_bar() {
    let mut bot = Bot::new();
    for refusals in [8; 10].into_iter().chain([15]) {
        let now = bot.clock.now();
        assert!((0..refusals).all(|_| bot.baseline.refusal(&bot.rules, now).is_empty()));
        bot.minute(1);
    }
}

#[test]
fn failed_sign_ins_count_against_an_agent_only_from_its_own_address() {
    let mut bot = Bot::new();
    bot.call("api.read");
    let found = (0..12).map(|_| bot.baseline.failed_sign_in(ELSEWHERE, &bot.rules, START));
    assert_eq!(found.filter(|found| !found.is_empty()).count(), 3);
    assert_eq!(bot.lingering(), []);
    bot.baseline.failed_sign_in(HOME, &bot.rules, START);
    assert_eq!(bot.lingering(), [Anomaly::FailedSignIns]);
}

#[test]
fn an_anomaly_is_news_once_a_minute() {
    let (mut baseline, found) = (Baseline::default(), Anomalies::from_iter([Anomaly::Probing]));
    let news = [START, START, START.plus(MINUTE)].map(|now| baseline.news(found, now));
    assert_eq!(news, [found, Anomalies::default(), found]);
}

#[test]
fn a_baseline_stays_small_whatever_the_agent_calls() {
    let mut bot = Bot::new();
    for n in 0..5000 {
        bot.send(&(n / 2).to_string(), &format!("tools.t{n}"), n);
    }
    assert!(bot.baseline.latest.len() as u64 <= SESSION_SLOTS);
    assert!(serde_json::to_string(&bot.baseline.learned).unwrap().len() < 48 << 10);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_spread_has_the_mean_and_the_deviation_of_its_samples(
        samples in prop::collection::vec(0f64..1e6, 1..200),
    ) {
        let mut spread = Spread::default();
        samples.iter().for_each(|sample| spread.learn(*sample));
        let mean = samples.iter().sum::<f64>() / samples.len() as f64;
        let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
        let expected = mean + 3.0 * (squares / samples.len() as f64).sqrt();
        prop_assert!((spread.ceiling(3.0, 0.0) - expected).abs() < 1e-3);
    }
}
