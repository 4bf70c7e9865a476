use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn a_key_repeated_under_another_escape_is_refused() {
    let error = parse(br#"{"a": {"amount": 1, "\u0061mount": 2}}"#).unwrap_err();
    assert_eq!(error, JsonError::RepeatedKey("amount".into()));
}

#[test]
fn a_key_repeated_far_down_a_wide_object_is_refused() {
    let fields: Vec<_> = (0..100).map(|n| format!(r#""k{}": 0"#, n % 99)).collect();
    let text = format!("{{{}}}", fields.join(","));
    assert_eq!(parse(text.as_bytes()), Err(JsonError::RepeatedKey("k0".into())));
}

#[test]
fn what_lenient_parsers_accept_is_refused() {
    for text in ["NaN", "-Infinity", "[1,]", "{'a':1}", "01", "{} {}", "/**/1", r#""\ud800""#] {
        assert!(matches!(parse(text.as_bytes()), Err(JsonError::Syntax(_))), "{text}");
    }
}

#[test]
fn nesting_and_the_number_of_values_are_bounded() {
    assert_eq!(parse("[".repeat(100_000).as_bytes()), Err(JsonError::TooDeep));
    let wide = format!("[{}0]", "0,".repeat(MAX_VALUES));
    assert_eq!(parse(wide.as_bytes()), Err(JsonError::TooManyValues));
}

#[test]
fn a_long_number_is_written_back_with_all_its_digits() {
    let text = r#"{"id":9007199254740993,"price":0.10000000000000000001}"#;
    let value = parse(text.as_bytes()).unwrap().to_value();
    assert_eq!(serde_json::to_string(&value).unwrap(), text);
}

fn documents() -> impl Strategy<Value = serde_json::Value> {
    let leaf = prop_oneof![
        Just(serde_json::Value::Null),
        any::<bool>().prop_map(Into::into),
        any::<i64>().prop_map(Into::into),
        any::<String>().prop_map(Into::into),
    ];
    leaf.prop_recursive(4, 32, 5, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..5).prop_map(Into::into),
            prop::collection::vec((".{0,4}", inner), 0..5).prop_map(serde_json::Value::from_iter),
        ]
    })
}

fn assert_spans_hold(node: &Node<'_>, bytes: &[u8]) {
    assert_eq!(parse(&bytes[node.span.clone()]).unwrap().to_value(), node.to_value());
    let children = node.items().iter().chain(node.fields().iter().map(|(_, child)| child));
    children.for_each(|child| assert_spans_hold(child, bytes));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..Default::default() })]

    #[test]
    fn it_reads_what_serde_json_writes_and_knows_where_each_value_stands(document in documents()) {
        let bytes = serde_json::to_vec_pretty(&document).unwrap();
        let node = parse(&bytes).unwrap();
        prop_assert_eq!(serde_json::to_string(&node.to_value()).unwrap(), document.to_string());
        assert_spans_hold(&node, &bytes);
    }

    #[test]
    fn it_accepts_nothing_that_serde_json_refuses(text in r#"[\[\]{}:,"\\a01.\- ]{0,12}"#) {
        if parse(text.as_bytes()).is_ok() {
            prop_assert!(serde_json::from_str::<serde_json::Value>(&text).is_ok());
        }
    }
}
