use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn call(path: &str) -> Call {
    let (operation, method) = ("api.(undescribed)".into(), "GET".into());
    Call { operation, method, path: Some(path.into()), ..Call::default() }
}

fn routes(called: &[impl AsRef<str>]) -> Vec<String> {
    let (mut paths, calls) = (Paths::default(), called.iter().map(|path| call(path.as_ref())));
    calls.clone().for_each(|call| paths.add(&call));
    let templates: BTreeSet<_> = calls.map(|call| paths.template(&call).unwrap().0).collect();
    templates.iter().map(|own| own.route(&own.param_names(|_| false))).collect()
}

#[test]
fn numbers_addresses_and_members_of_a_collection_become_parameters() {
    let called = ["/v1/users/alice", "/v1/users/search", "/inbox/kim@example.com/", "/a/7/b/9"];
    let expected = [
        "GET /a/{a_id}/b/{b_id}",
        "GET /inbox/{id}/",
        "GET /v1/users/{id}",
        "GET /v1/users/search",
    ];
    assert_eq!(routes(&called), expected);
}

#[test]
fn many_different_words_in_one_place_become_a_parameter() {
    let called: Vec<_> = ('a'..='z').map(|letter| format!("/wiki/topic{letter}x/edit")).collect();
    assert_eq!(routes(&called), ["GET /wiki/{id}/edit"]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

    #[test]
    fn each_path_that_was_seen_has_a_template_of_plain_words(
        called in prop::collection::vec("/x(/([a-e]{1,2}|[!-.0-~]{1,5})){0,3}/?", 1..80),
    ) {
        for route in routes(&called) {
            let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "_-./{}".contains(letter);
            prop_assert!(route.strip_prefix("GET ").unwrap().chars().all(is_plain), "{route}");
        }
    }
}
