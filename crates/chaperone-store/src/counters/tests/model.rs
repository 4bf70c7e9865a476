//! Both sides against a model that keeps every hit, and finds a wait by trying each millisecond.

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use super::*;

#[derive(Clone, Debug)]
enum Step {
    Admit(Vec<Claim<'static>>),
    Settle { which: usize, actual: u64 },
    Reset(&'static str, Duration),
    Wait(u32),
    Reopen,
}

const NAMES: [&str; 2] = ["calls", "tokens"];
const WINDOWS: [Duration; 2] = [Duration::from_millis(7), Duration::from_millis(40)];

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let counter = || (prop::sample::select(&NAMES[..]), prop::sample::select(&WINDOWS[..]));
    let claim = (counter(), 0..40u64, 0..9u64)
        .prop_map(|((counter, window), limit, amount)| Claim { counter, window, limit, amount });
    let step = prop_oneof![
        40 => prop::collection::vec(claim, 0..4).prop_map(Step::Admit),
        12 => (0..6usize, 0..15u64).prop_map(|(which, actual)| Step::Settle { which, actual }),
        2 => counter().prop_map(|(counter, window)| Step::Reset(counter, window)),
        25 => (0..6u32).prop_map(Step::Wait),
        1 => Just(Step::Reopen),
    ];
    prop::collection::vec(step, 1..120)
}

type Counter = (&'static str, Duration);

#[derive(Default)]
struct Model {
    hits: Vec<(Counter, Timestamp, u64)>,
    unsettled: Vec<(Counter, Timestamp, u64)>,
}

impl Model {
    fn used(&self, counter: Counter, now: Timestamp) -> u64 {
        let live = self.hits.iter().filter(|hit| hit.0 == counter && hit.1.plus(counter.1) > now);
        live.map(|hit| hit.2).sum()
    }

    fn admit(&mut self, claims: &[Claim<'static>], now: Timestamp) -> Admission {
        let counter = |claim: &Claim<'static>| (claim.counter, claim.window);
        let mut charges = std::collections::BTreeMap::new();
        for claim in claims {
            let charge = charges.entry(counter(claim)).or_insert(0);
            *charge = claim.amount.max(*charge);
        }
        let fits = |claim: &Claim<'static>, wait| {
            self.used(counter(claim), now.plus(wait)) + charges[&counter(claim)] <= claim.limit
        };
        let left = |model: &Self, claim: &Claim<'static>| {
            claim.limit.saturating_sub(model.used(counter(claim), now))
        };
        if let Some(first) = claims.iter().position(|claim| !fits(claim, Duration::ZERO)) {
            let all_fit =
                |wait: &Duration| claims.iter().all(|c| fits(c, *wait) || *wait >= c.window);
            let wait = (0..).map(Duration::from_millis).find(all_fit).unwrap();
            return refused(first, left(self, &claims[first]), wait);
        }
        for (counter, amount) in charges {
            self.hits.push((counter, now, amount));
            self.unsettled.push((counter, now, amount));
        }
        Admission::Admitted { at: now, left: claims.iter().map(|c| left(self, c)).collect() }
    }
}

async fn follow(mut bed: Bed, scope: &str, steps: Vec<Step>) -> Bed {
    let mut model = Model::default();
    for step in steps {
        match step {
            Step::Admit(claims) => {
                let answer = bed.store.admit(scope, &claims).await.unwrap();
                assert_eq!(answer, model.admit(&claims, bed.clock.now()));
            }
            Step::Settle { which, actual } => {
                let Some(index) = model.unsettled.len().checked_sub(which + 1) else { continue };
                let hit @ ((counter, window), at, reserved) = model.unsettled.remove(index);
                model.hits.iter_mut().find(|held| **held == hit).unwrap().2 = actual;
                let correction = Correction { counter, window, reserved, actual };
                bed.store.settle(scope, at, &[correction]).await.unwrap();
            }
            Step::Reset(counter, window) => {
                model.hits.retain(|hit| hit.0 != (counter, window));
                model.unsettled.retain(|hit| hit.0 != (counter, window));
                bed.store.reset(scope, counter, window).await.unwrap();
            }
            Step::Wait(ms) => bed.clock.advance(ms * MS),
            Step::Reopen => bed = bed.reopened().await,
        }
    }
    for (name, window) in NAMES.into_iter().flat_map(|name| WINDOWS.map(|window| (name, window))) {
        let used = bed.store.used(scope, name, window).await.unwrap();
        assert_eq!(used, model.used((name, window), bed.clock.now()));
    }
    bed
}

fn agrees_with_the_model(new_bed: impl AsyncFn() -> Bed) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let config = ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 96, ..Default::default() };
    // The cases share a store, each in a scope of its own.
    let (spare, cases) = (std::cell::Cell::new(None), std::cell::Cell::new(0));
    let outcome = TestRunner::new(config).run(&steps(), |steps| {
        let bed = spare.take().unwrap_or_else(|| runtime.block_on(new_bed()));
        let scope = cases.replace(cases.get() + 1).to_string();
        spare.set(Some(runtime.block_on(follow(bed, &scope, steps))));
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn the_embedded_side_agrees_with_the_model() {
    agrees_with_the_model(async || Bed::embedded());
}

#[test]
fn the_redis_side_agrees_with_the_model() {
    agrees_with_the_model(Bed::redis);
}
