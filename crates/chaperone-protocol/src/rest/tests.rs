use std::collections::HashSet;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn call(query: &str, content_type: &str, body: &str) -> Result<Call, Refusal> {
    let operation = Arc::default();
    let path_params = [("id", Value::Text("5".into()))].into_iter().collect();
    let headers =
        HeaderMap::from_iter([(http::header::CONTENT_TYPE, content_type.parse().unwrap())]);
    let body = Bytes::from(body.to_owned());
    let request =
        Request { method: "POST", query, headers: &headers, body: &body, limit: Size(1 << 20) };
    decode(Routed { operation: &operation, path_params }, request)
}

fn params(query: &str, json: &str) -> String {
    serde_json::to_string(&call(query, "application/json", json).unwrap().params).unwrap()
}

#[test]
fn path_query_and_body_are_one_object() {
    assert_eq!(
        params("a=x+y&t=1&t=1", r#"{"n":1.50}"#),
        r#"{"id":"5","a":"x y","t":["1","1"],"n":1.50}"#
    );
}

#[test]
fn a_name_in_two_places_is_one_value_only_if_they_agree() {
    assert_eq!(params("id=5", r#"{"id":5}"#), r#"{"id":"5"}"#);
    assert_eq!(params("", r#"{"id":6}"#), r#"{"id":["5",6]}"#);
}

#[test]
fn json_under_any_other_content_type_is_ambiguous() {
    for content_type in ["", "text/plain", "application/x-www-form-urlencoded"] {
        let unread = call("", content_type, r#" {"amount": 9}"#).unwrap().unread;
        assert!(unread.is_some_and(|unread| unread.is_ambiguous), "{content_type}");
    }
    assert!(call("", "text/csv", "a,b").unwrap().unread.is_some_and(|unread| !unread.is_ambiguous));
}

#[test]
fn a_content_type_with_a_second_reading_is_refused() {
    assert!(call("", "Application/JSON; charset=\"UTF-8\"", "{}").is_ok());
    for content_type in [
        "application/json; charset=utf-16",
        "application/json; charset=utf-8; charset=utf-7",
        "application/json; charset*=utf-8''utf-7",
        "application/json, application/x-www-form-urlencoded",
    ] {
        assert!(call("", content_type, "{}").is_err(), "{content_type}");
    }
}

#[test]
fn a_field_that_overrides_the_method_is_refused() {
    assert!(call("_method=DELETE", "application/json", "{}").is_err());
    assert!(call("", "application/json", r#"{"_METHOD": "DELETE"}"#).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_content_type_gives_back_its_parameters_unless_one_is_repeated(
        parameters in prop::collection::vec(("[a-cA-C]{1,2}", r"[ !#-\[\]-~]{0,8}"), 0..5),
        gap in " {0,2}",
    ) {
        let each = parameters.iter().map(|(name, value)| format!("{gap};{gap}{name}=\"{value}\""));
        let written = format!("text/plain{}", each.collect::<String>());
        let names: HashSet<_> = parameters.iter().map(|(name, _)| name.to_lowercase()).collect();
        let media = MediaType::parse(&written);
        prop_assert_eq!(media.is_some(), names.len() == parameters.len());
        if let Some(media) = media {
            prop_assert!(parameters.iter().all(|(name, value)| media.get(name) == Some(value)));
        }
    }
}
