use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::json;

fn found(path: &str, params: &str) -> Vec<String> {
    let params = json::parse(params.as_bytes()).unwrap().to_value();
    let mut places = Vec::new();
    let path: FieldPath = path.parse().unwrap();
    let Ok(()) =
        path.visit::<std::convert::Infallible>(params.as_object().unwrap(), &mut |place| {
            places.push(match place {
                Found::Value(value) => serde_json::to_string(value).unwrap(),
                Found::Absent => "absent".into(),
                Found::Blocked(value) => format!("blocked by {}", value.kind()),
            });
            Ok(())
        });
    places
}

#[test]
fn a_path_through_a_list_leads_to_each_item() {
    let params = r#"{"items": [{"price": 1}, {}, {"price": 3}]}"#;
    assert_eq!(found("items[].price", params), ["1", "absent", "3"]);
}

#[test]
fn a_value_of_another_shape_is_not_taken_for_absent() {
    assert_eq!(found("payee.iban", r#"{"payee": "{\"iban\": 1}"}"#), ["blocked by a string"]);
    assert_eq!(found("payee.iban", r#"{"payee": [{"iban": 1}]}"#), ["blocked by a list"]);
    assert_eq!(found("items[].price", r#"{"items": {"price": 1}}"#), ["blocked by an object"]);
}

#[test]
fn indexes_wildcards_and_empty_names_are_refused() {
    for text in ["", "a..b", "[]", "items[0]", "items[*].price", "a."] {
        assert!(text.parse::<FieldPath>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..Default::default() })]

    #[test]
    fn a_path_finds_the_value_that_was_nested_along_it(
        steps in prop::collection::vec(("[a-z_]{1,4}", 0usize..3), 1..5),
    ) {
        let parts: Vec<_> = steps.iter().map(|(name, n)| name.clone() + &"[]".repeat(*n)).collect();
        let params = steps.iter().rev().fold("7".to_owned(), |inner, (name, n)| {
            format!(r#"{{"{name}": {}{inner}{}}}"#, "[".repeat(*n), "]".repeat(*n))
        });
        prop_assert_eq!(found(&parts.join("."), &params), ["7"]);
    }
}
