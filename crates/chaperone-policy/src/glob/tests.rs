use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), ..Default::default() })]

    #[test]
    fn a_glob_matches_what_its_regex_matches(glob in "[ab*]{1,6}", name in "[ab]{0,6}") {
        let regex = regex::Regex::new(&format!("^{}$", glob.replace('*', ".*"))).unwrap();
        prop_assert_eq!(glob.parse::<Glob>().unwrap().matches(&name), regex.is_match(&name));
    }
}
