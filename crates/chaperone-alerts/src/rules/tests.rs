use chaperone_call::Clock;
use chaperone_policy::{Span, TimeOfDay};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

struct Proxy {
    clock: Clock,
    watch: Watch,
    settings: AlertSettings,
    reading: Reading,
}

impl Proxy {
    fn new() -> Self {
        let clock = Clock::manual(Timestamp::parse("2027-01-01T01:00:00Z").unwrap());
        let watch = Watch::new(clock.now());
        Self { clock, watch, settings: AlertSettings::default(), reading: Reading::default() }
    }

    /// Looks every ten seconds, after `change` has counted what happened in them.
    fn run(&mut self, seconds: u64, mut change: impl FnMut(&mut Reading)) -> Vec<Notice> {
        let looks = (0..seconds / 10).flat_map(|_| {
            self.clock.advance(Duration::from_secs(10));
            change(&mut self.reading);
            self.watch.look(&self.settings, self.clock.now(), &self.reading)
        });
        looks.collect()
    }

    fn told(&mut self, seconds: u64, change: impl FnMut(&mut Reading)) -> Vec<String> {
        let notices = self.run(seconds, change);
        notices.iter().map(|notice| format!("{} {}", notice.name, notice.status.name())).collect()
    }
}

fn calls(all: u64, control: &'static str, refused: u64) -> impl FnMut(&mut Reading) {
    move |reading| {
        reading.calls += all;
        *reading.blocks_by_control.entry(control).or_default() += refused;
    }
}

fn idle(_: &mut Reading) {}

#[test]
fn each_rule_is_quiet_at_its_threshold_and_fires_just_above() {
    type Set = fn(&mut Reading, u64);
    let rules: [(&str, u64, Set); 7] = [
        ("error_rate", 50, |now, n| now.sums.upstream_errors = n),
        ("error_rate", 50, |now, n| _ = now.blocks_by_control.insert("unavailable", n)),
        ("latency", 10, |now, n| now.sums.slow = n),
        ("memory", 900, |now, n| now.process.resident_bytes = Some(n)),
        ("block_rate", 500, |now, n| _ = now.blocks_by_control.insert("risk", n)),
        ("sign_in_spike", 20, |now, n| now.sums.failed_sign_ins = n),
        ("rate_limits", 50, |now, n| _ = now.blocks_by_control.insert("rate_limiting", n)),
    ];
    for (name, threshold, set) in rules {
        let mut proxy = Proxy::new();
        (proxy.reading.calls, proxy.reading.sums.timed) = (1000, 1000);
        proxy.reading.process.limit_bytes = Some(1000);
        assert_eq!(proxy.told(10, |now| set(now, threshold)), [""; 0], "{name}");
        assert_eq!(proxy.told(10, |now| set(now, threshold + 1)), [format!("{name} firing")]);
    }
}

#[test]
fn a_quiet_proxy_is_quiet_though_all_its_calls_fail() {
    let mut refuse = calls(1, "unavailable", 1);
    let told = Proxy::new().told(7200, |now| {
        refuse(now);
        (now.sums.slow, now.sums.timed) = (now.calls, now.calls);
    });
    assert_eq!(told, [""; 0]);
}

#[test]
fn an_alert_is_repeated_hourly_and_resolved_once() {
    let mut proxy = Proxy::new();
    assert_eq!(proxy.told(3600, calls(100, "risk", 90)), ["block_rate firing"]);
    assert_eq!(proxy.told(600, calls(100, "risk", 90)), ["block_rate firing"]);
    assert_eq!(proxy.told(3600, calls(100, "risk", 0)), ["block_rate resolved"]);
}

#[test]
fn a_figure_that_hovers_at_its_threshold_is_one_alert() {
    let mut proxy = Proxy::new();
    (proxy.reading.process.limit_bytes, proxy.reading.process.resident_bytes) =
        (Some(100), Some(89));
    let hover = |now: &mut Reading| {
        now.process.resident_bytes = now.process.resident_bytes.map(|n| 180 - n)
    };
    assert_eq!(proxy.told(1800, hover), ["memory firing"]);
}

#[test]
fn a_long_healthy_past_does_not_hide_a_fault() {
    let mut proxy = Proxy::new();
    assert_eq!(proxy.told(36_000, calls(100, "unavailable", 0)), [""; 0]);
    assert_eq!(proxy.told(60, calls(100, "unavailable", 40)), ["error_rate firing"]);
}

#[test]
fn steady_spending_is_no_spike_and_a_jump_is() {
    let mut proxy = Proxy::new();
    assert_eq!(proxy.told(36_000, |now| now.cost_usd += 0.1), [""; 0]);
    let notices = proxy.run(900, |now| now.cost_usd += 1.0);
    assert_eq!(notices.len(), 1);
    assert!(notices[0].detail.ends_with("in the last 15m, where $9.00 is usual."), "{notices:?}");
}

#[test]
fn a_jump_in_small_change_is_no_spike() {
    let mut proxy = Proxy::new();
    proxy.run(3600, idle);
    assert_eq!(proxy.told(900, |now| now.cost_usd += 0.01), [""; 0]);
}

#[test]
fn turning_a_rule_off_resolves_its_alert_at_the_severity_that_it_had() {
    let mut proxy = Proxy::new();
    proxy.run(10, calls(100, "unavailable", 10));
    let rule = &mut proxy.settings.rules.error_rate;
    (rule.enabled, rule.severity) = (false, Severity::Info);
    let notices = proxy.run(120, calls(100, "unavailable", 10));
    let told: Vec<_> = notices.iter().map(|notice| (notice.status, notice.severity)).collect();
    assert_eq!(told, [(Status::Resolved, Severity::Critical)]);
}

#[test]
fn the_summary_comes_each_day_at_its_time_and_counts_from_the_last() {
    let mut proxy = Proxy::new();
    proxy.settings.summary_at = "08:30".parse::<TimeOfDay>().unwrap();
    let summaries = proxy.run(2 * 86_400, calls(3, "budget", 1));
    let times: Vec<_> = summaries.iter().map(|summary| summary.at.to_string()).collect();
    assert_eq!(times, ["2027-01-01T08:30:00.000Z", "2027-01-02T08:30:00.000Z"]);
    let expected = "Since 2027-01-01T08:30:00.000Z\nCalls: 25920\nRefused: 8640\n\
                    Refused by budget: 8640\nErrors: 0\n";
    assert!(summaries[1].detail.starts_with(expected), "{}", summaries[1].detail);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_window_counts_all_that_is_in_it_and_at_most_a_step_more(
        window in 1..600u64,
        seconds in 1..2000u64,
    ) {
        let mut history = History::new(Timestamp(0));
        for second in 1..=seconds {
            history.note(Timestamp(second * 1000), (second as f64, 0.0), Span::seconds(window).0);
        }
        let counted = history.recent().0 as u64;
        prop_assert!((window.min(seconds)..=window + window / 30).contains(&counted));
    }
}
