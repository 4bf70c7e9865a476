use chaperone_policy::Size;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn fill(room: &Arc<Room>, agent: &str, limits: &Limits) -> Vec<Seat> {
    std::iter::from_fn(|| room.seat(agent, limits).ok()).collect()
}

#[test]
fn each_greedy_agent_leaves_half_of_what_it_found() {
    let (room, limits) = (Arc::default(), Limits { calls: 64, ..Limits::default() });
    let seats = ["a", "b", "c", "d"].map(|agent| fill(&room, agent, &limits));
    assert_eq!(seats.each_ref().map(Vec::len), [32, 16, 8, 4]);
}

#[test]
fn a_body_larger_than_all_the_room_fits_only_alone() {
    let (room, limits) =
        (Arc::<Room>::default(), Limits { bodies: Size(SMALL * 4), ..Limits::default() });
    let [first, second] = ["a", "b"].map(|agent| room.seat(agent, &limits).unwrap());
    first.hold_request(SMALL * 9).unwrap();
    assert_eq!(second.hold_request(SMALL * 2).unwrap_err().status, 503);
    second.hold_request(SMALL).unwrap();
    drop(first);
    second.hold_request(SMALL * 9).unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn the_limits_hold_and_all_is_given_back(
        steps in prop::collection::vec((0..3u8, 0..12usize, 0..SMALL * 20), 0..200),
    ) {
        let limits = Limits { calls: 10, bodies: Size(SMALL * 40), ..Limits::default() };
        let (room, mut seats) = (Arc::<Room>::default(), Vec::new());
        for (action, which, bytes) in steps {
            match (action, which < seats.len()) {
                (0, true) => drop(seats.swap_remove(which)),
                (1, true) => _ = Seat::hold_request(&seats[which], bytes),
                _ => seats.extend(room.seat(which % 4, &limits).ok()),
            }
            let held: usize = seats.iter().map(|seat| seat.bytes.load(Relaxed)).sum();
            prop_assert!(seats.len() <= limits.calls && held <= limits.bodies.0);
            prop_assert_eq!((room.calls.lock().total, room.bytes.lock().total), (seats.len(), held));
        }
        drop(seats);
        prop_assert!(room.calls.lock().by_agent.is_empty() && room.bytes.lock().by_agent.is_empty());
    }
}
