use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn an_abandoned_id_stays_taken_for_its_own_agent_and_session_only() {
    let ids = OpenIds::default();
    ids.open("bot", ["tools", "s1", "7"]).unwrap().keep_if_abandoned();
    ids.sweep();
    assert!(ids.open("bot", ["tools", "s1", "7"]).is_err());
    assert!(ids.open("bot", ["tools", "s2", "7"]).is_ok());
    assert!(ids.open("other", ["tools", "s1", "7"]).is_ok());
}

#[test]
fn at_its_limit_an_agent_is_refused_and_no_id_is_forgotten() {
    let ids = OpenIds::default();
    let open = |id: usize| ids.open("bot", ["tools", "s", &id.to_string()]);
    (0..MAX_OF_AN_AGENT).for_each(|id| open(id).unwrap().keep_if_abandoned());
    assert_eq!(open(MAX_OF_AN_AGENT).err().unwrap().control, Control::RateLimiting);
    assert_eq!(open(0).err().unwrap().control, Control::SchemaValidation);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn an_id_can_be_opened_exactly_when_it_is_not_open(
        steps in prop::collection::vec((0..4u8, any::<bool>()), 0..40),
    ) {
        let (ids, mut held) = (OpenIds::default(), HashMap::new());
        for (id, answers) in steps {
            let opened = ids.open("bot", ["tools", "s", &id.to_string()]);
            prop_assert_eq!(opened.is_ok(), !held.contains_key(&id));
            held.extend(opened.map(|opened| (id, opened)));
            if answers {
                held.remove(&id).unwrap().release();
            }
            ids.sweep();
        }
    }
}
