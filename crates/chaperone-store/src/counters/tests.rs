mod model;

use super::*;
use crate::testing::{Bed, MINUTE, START, claim, on_both_sides, spend, spent};

on_both_sides!(
    a_hit_counts_until_the_last_millisecond_of_its_window,
    a_refusal_charges_none_of_its_claims,
    a_changed_limit_keeps_the_history_and_a_changed_window_does_not,
    two_claims_on_one_counter_both_hold_and_are_charged_and_settled_once,
    a_claim_that_can_never_fit_is_told_to_wait_its_window,
    settling_may_take_a_counter_past_its_limit,
    amounts_are_exact_to_two_to_the_53,
    an_absurd_amount_leaves_no_error_behind,
    names_that_run_together_are_different_counters,
    the_wait_in_a_long_window_is_never_too_short,
    parallel_calls_on_several_runtimes_get_exactly_the_limit,
);

const MS: Duration = Duration::from_millis(1);

fn refused(claim: usize, left: u64, retry_after: Duration) -> Admission {
    Admission::Refused { claim, left, retry_after }
}

fn correction(reserved: u64, actual: u64) -> Correction<'static> {
    Correction { counter: "calls", window: MINUTE, reserved, actual }
}

async fn a_hit_counts_until_the_last_millisecond_of_its_window(bed: Bed) {
    let admit = async || bed.store.admit("bot", &[claim("calls", 1, 1)]).await.unwrap();
    assert_eq!(admit().await, Admission::Admitted { at: START, left: vec![0] });
    bed.clock.advance(MINUTE - MS);
    assert_eq!(admit().await, refused(0, 0, MS));
    bed.clock.advance(MS);
    assert_eq!(admit().await, Admission::Admitted { at: START.plus(MINUTE), left: vec![0] });
}

async fn a_refusal_charges_none_of_its_claims(bed: Bed) {
    let claims = [claim("calls", 10, 1), claim("tokens", 100, 70)];
    bed.store.admit("bot", &claims).await.unwrap();
    assert_eq!(bed.store.admit("bot", &claims).await.unwrap(), refused(1, 30, MINUTE));
    assert_eq!(spent(&bed.store).await, 1);
}

async fn a_changed_limit_keeps_the_history_and_a_changed_window_does_not(bed: Bed) {
    spend(&bed.store, 5).await.unwrap();
    let lowered = claim("calls", 3, 1);
    assert_eq!(bed.store.admit("bot", &[lowered]).await.unwrap(), refused(0, 0, MINUTE));
    let longer = bed.store.admit("bot", &[Claim { window: 2 * MINUTE, ..lowered }]).await;
    assert_eq!(longer.unwrap(), Admission::Admitted { at: START, left: vec![2] });
}

async fn two_claims_on_one_counter_both_hold_and_are_charged_and_settled_once(bed: Bed) {
    let claims = [claim("calls", 10, 4), claim("calls", 5, 4)];
    let first = bed.store.admit("bot", &claims).await.unwrap();
    assert_eq!(first, Admission::Admitted { at: START, left: vec![6, 1] });
    assert_eq!(bed.store.admit("bot", &claims).await.unwrap(), refused(1, 1, MINUTE));
    bed.store.settle("bot", START, &[correction(4, 3), correction(4, 3)]).await.unwrap();
    assert_eq!(spent(&bed.store).await, 3);
}

async fn a_claim_that_can_never_fit_is_told_to_wait_its_window(bed: Bed) {
    let answer = bed.store.admit("bot", &[claim("calls", 5, 6)]).await.unwrap();
    assert_eq!(answer, refused(0, 5, MINUTE));
}

async fn settling_may_take_a_counter_past_its_limit(bed: Bed) {
    bed.store.admit("bot", &[claim("calls", 100, 10)]).await.unwrap();
    bed.clock.advance(MINUTE / 4);
    bed.store.settle("bot", START, &[correction(10, 250)]).await.unwrap();
    let next = bed.store.admit("bot", &[claim("calls", 100, 0)]).await.unwrap();
    assert_eq!(next, refused(0, 0, 3 * MINUTE / 4));
    assert_eq!(spent(&bed.store).await, 250);
}

async fn amounts_are_exact_to_two_to_the_53(bed: Bed) {
    let limit = 1 << 53;
    let admit = async |amount| bed.store.admit("bot", &[claim("usd", limit, amount)]).await;
    assert_eq!(admit(limit - 1).await.unwrap(), Admission::Admitted { at: START, left: vec![1] });
    assert_eq!(admit(2).await.unwrap(), refused(0, 1, MINUTE));
    assert_eq!(admit(1).await.unwrap(), Admission::Admitted { at: START, left: vec![0] });
    assert_eq!(admit(1).await.unwrap(), refused(0, 0, MINUTE));
}

async fn an_absurd_amount_leaves_no_error_behind(bed: Bed) {
    spend(&bed.store, 1).await.unwrap();
    bed.clock.advance(MS);
    spend(&bed.store, 7).await.unwrap();
    bed.store.settle("bot", START, &[correction(1, u64::MAX)]).await.unwrap();
    assert_eq!(spent(&bed.store).await, u64::MAX);
    bed.clock.advance(MINUTE - MS);
    assert_eq!(spent(&bed.store).await, 7);

    let forever = Claim { window: Duration::MAX, ..claim("ticket", 1, 1) };
    bed.store.admit("bot", &[forever]).await.unwrap();
    assert_eq!(bed.store.used("bot", "ticket", Duration::MAX).await.unwrap(), 1);
}

async fn names_that_run_together_are_different_counters(bed: Bed) {
    let names = [
        ("ab", "c"),
        ("a", "bc"),
        ("", "abc"),
        ("a}:counter:60000:b", "c"),
        ("a", "b}:counter:60000:c"),
        ("a%7D:counter:60000:b", "c"),
    ];
    for (scope, counter) in names {
        let answer = bed.store.admit(scope, &[claim(counter, 1, 1)]).await.unwrap();
        assert!(matches!(answer, Admission::Admitted { .. }), "{scope} {counter}");
    }
}

async fn the_wait_in_a_long_window_is_never_too_short(bed: Bed) {
    let hits = MAX_SCAN as u32 + 600;
    for _ in 0..hits {
        spend(&bed.store, 2).await.unwrap();
        bed.clock.advance(MS);
    }
    let limit = u64::from(2 * hits);
    let last_needed = async |amount: usize| match bed
        .store
        .admit("bot", &[claim("calls", limit, amount as u64)])
        .await
        .unwrap()
    {
        Admission::Refused { retry_after, .. } => (retry_after + hits * MS - MINUTE).as_millis(),
        admitted => panic!("{admitted:?}"),
    };
    assert_eq!(last_needed(2 * MAX_SCAN).await, MAX_SCAN as u128 - 1);
    assert_eq!(last_needed(2 * MAX_SCAN + 100).await, MAX_SCAN as u128 + 99);
    assert_eq!(last_needed(limit as usize).await, u128::from(hits) - 1);
    bed.clock.advance(MINUTE - 2 * MS);
    assert_eq!(spent(&bed.store).await, 2);
}

async fn parallel_calls_on_several_runtimes_get_exactly_the_limit(bed: Bed) {
    let nodes = [bed.store.clone(), bed.second_node().await];
    let serve = |store: Store| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let calls = (0..200).map(|_| {
            let store = store.clone();
            runtime.spawn(async move {
                store.admit("bot", &[claim("calls", 1000, 1), claim("tokens", 1000, 3)]).await
            })
        });
        let answers = calls.collect::<Vec<_>>().into_iter().map(|call| runtime.block_on(call));
        answers.filter(|answer| matches!(answer, Ok(Ok(Admission::Admitted { .. })))).count()
    };
    let admitted: usize = std::thread::scope(|threads| {
        let running = [0, 1, 0, 1].map(|node| {
            let store = nodes[node].clone();
            threads.spawn(move || serve(store))
        });
        running.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    drop(nodes);
    assert_eq!(admitted, 333);
    assert_eq!(spent(&bed.reopened().await.store).await, 333);
}

#[test]
fn a_clock_that_steps_back_keeps_the_hits_in_order() {
    let mut window = window::Window::new(100);
    window.set(1050, 1);
    window.set(1000, 2);
    assert_eq!((window.used(1000), window.frees_at(1)), (3, 1100));
    assert_eq!(window.used(1100), 1);
}

#[tokio::test]
async fn counters_that_have_emptied_are_swept_from_memory() {
    let bed = Bed::embedded();
    let Side::Embedded(embedded) = bed.store.side() else { panic!() };
    for address in 0..500 {
        bed.store.admit(&address.to_string(), &[claim("sign-in", 10, 1)]).await.unwrap();
    }
    assert_eq!(embedded.counters.len(), 500);
    bed.clock.advance(MINUTE);
    spend(&bed.store, 1).await.unwrap();
    (0..200).for_each(|_| embedded.counters.sweep_some(bed.clock.now()));
    crate::testing::eventually(async || embedded.counters.len() == 1).await;
}
