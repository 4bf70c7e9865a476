//! What the always-on metrics cost one allowed call: `cargo bench --bench metrics`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use chaperone_telemetry::{Answered, Decided, Endpoint, Laps, Metrics, Stage};

const CALLS: u32 = 1_000_000;
const ROUNDS: usize = 9;

fn main() {
    let metrics = Metrics::default();
    let agents: Vec<_> = (0..100).map(|number| format!("support-bot-{number}")).collect();
    let mut rounds = [(); ROUNDS].map(|()| {
        let started = Instant::now();
        agents.iter().cycle().take(CALLS as usize).for_each(|agent| call(&metrics, agent));
        started.elapsed() / CALLS
    });
    rounds.sort();
    println!("a call, in each of {ROUNDS} rounds of {CALLS}: {rounds:?}");
}

/// Every look at the clock and every count that the engine makes for the metrics.
fn call(metrics: &Metrics, agent: &str) {
    let mut laps = Laps::default();
    Stage::ALL.into_iter().for_each(|stage| laps.begin(stage));
    metrics.count_decision(black_box(&Decided {
        agent,
        endpoint: Endpoint::Described("consumer.refund"),
        is_allowed: true,
        is_failed_sign_in: false,
        laps: Some(&laps),
        at: Instant::now(),
        was_held: false,
        slow_after: Duration::from_millis(500),
    }));
    let time = Instant::now().elapsed();
    metrics.count_answer(black_box(&Answered { upstream: "consumer", time, error: None }));
}
