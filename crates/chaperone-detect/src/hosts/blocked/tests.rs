use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn list() -> BlockedHosts {
    BlockedHosts::parse("# drops\nDrop.example # why\n0.0.0.0 paste.test\n192.0.2.7\n2001:db8::1")
        .unwrap()
}

#[test]
fn a_host_is_found_under_each_spelling() {
    for text in [
        "see https://a.b.DROP.example./x",
        "jo@drop.example",
        "next=https%3A%2F%2Fdrop%2Eexample",
        "https://dr\top.example",
        "https://ｄrop。example/",
        "请看paste.test谢谢",
        "http://3221225991/",
        "http://user@[2001:db8:0::1]:80/",
    ] {
        assert!(list().named_in(text).is_some(), "{text}");
    }
}

#[test]
fn a_host_that_only_resembles_one_is_not() {
    for text in ["https://raindrop.example", "drop.example.org", "192.0.2.77", "0.0.0.0"] {
        assert_eq!(list().named_in(text), None, "{text}");
    }
}

#[test]
fn a_line_that_is_no_host_is_named_by_its_number() {
    assert_eq!(BlockedHosts::parse("a.example\nhttps://b.example/").unwrap_err(), 2);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn no_text_around_a_host_hides_it(before: String, after: String) {
        let text = format!("{before} drop.example {after}");
        prop_assert!(list().named_in(&text).is_some());
    }
}
