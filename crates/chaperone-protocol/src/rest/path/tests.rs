use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn ordinary_escapes_are_decoded() {
    assert_eq!(decode_path("/a%20b/caf%C3%A9/100%25/v1.2+x/").unwrap(), "/a b/café/100%/v1.2+x/");
}

#[test]
fn each_path_with_a_second_reading_is_refused() {
    for path in [
        "/a/../b",
        "/a/%2e%2E/b",
        "/a/./b",
        "/a/..%3Bx/b",
        "/a/..%20/b",
        "/a%2Fb",
        "/a%5Cb",
        "/a\\b",
        "/a//b",
        "/a;x/b",
        "/a%252Fb",
        "/a%00",
        "/a%",
        "/a%u002f",
        "/%c0%ae",
        "/a%EF%BC%8Fb",
    ] {
        assert!(decode_path(path).is_err(), "{path}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), ..Default::default() })]

    #[test]
    fn a_path_that_passes_is_left_alone_by_a_url_parser_and_by_a_second_decoding(
        raw in r"(/(a|\.|%2e|%2f|%25|2e|\\){0,3}){1,4}",
    ) {
        if let Ok(path) = decode_path(&raw) {
            let url = url::Url::parse(&format!("http://host{raw}")).unwrap();
            prop_assert_eq!(url.path(), &raw);
            prop_assert_eq!(percent_encoding::percent_decode_str(&path).decode_utf8_lossy(), &*path);
        }
    }
}
