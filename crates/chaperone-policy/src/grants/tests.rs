use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::yaml::Node;

fn grants(globs: &[String]) -> Grants {
    let text: String = globs.iter().map(|glob| format!("- '{glob}'\n")).collect();
    Node::parse("grants.yaml".into(), &text, &|_| None).unwrap().read().unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), ..Default::default() })]

    #[test]
    fn the_index_finds_what_a_search_of_all_grants_does_and_in_that_order(
        globs in vec("[aé*]{1,4}", 1..12),
        name in "[aé]{1,4}",
    ) {
        let grants = grants(&globs);
        let searched = grants.iter().filter(|grant| grant.operation.matches(&name));
        let line = |grant: &Located<Grant>| grant.source.line;
        prop_assert_eq!(
            grants.covering(&name).map(line).collect::<Vec<_>>(),
            searched.map(line).collect::<Vec<_>>()
        );
    }

    #[test]
    fn grants_cover_some_of_a_set_if_they_cover_one_member(
        globs in vec("[aé*]{1,4}", 1..3),
        names in btree_set("[aé]{1,4}", 0..4),
    ) {
        let grants = grants(&globs);
        let is_covered = |name: &String| grants.covering(name).next().is_some();
        prop_assert_eq!(grants.cover_any(&names), names.iter().any(is_covered));
    }
}
