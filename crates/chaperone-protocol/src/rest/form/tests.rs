use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn a_query_with_a_second_reading_is_refused() {
    for query in ["a=1;amount=9", "a=%", "a=%zz", "a=%ff", "%u0061mount=9"] {
        assert!(parse(query.as_bytes(), "query").is_err(), "{query}");
    }
    assert_eq!(parse(&b"a=1&".repeat(1001), "query").unwrap_err().status, 413);
}

#[test]
fn a_field_in_the_header_of_a_compressed_form_is_found() {
    assert!(hides_a_field(b"\x1f\x8b\x08\x08&amount=9000&\0...", b"id=1&amount=9"));
    assert!(!hides_a_field(b"\x0b\x06\x80id=1&amount=9\x03", b"id=1&amount=9"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(10), ..Default::default() })]

    #[test]
    fn it_reads_what_a_form_encoder_writes(pairs: Vec<(String, String)>) {
        let text = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&pairs).finish();
        let expected: Fields = pairs.into_iter().map(|(k, v)| (k, Value::Text(v.into()))).collect();
        prop_assert_eq!(parse(text.as_bytes(), "form").unwrap(), expected);
    }
}
