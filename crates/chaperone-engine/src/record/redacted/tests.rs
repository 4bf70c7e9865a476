use chaperone_call::json;
use serde_json::{Value as Json, json};

use super::*;

fn redacted(params: Json) -> Json {
    let params = json::parse(params.to_string().as_bytes()).unwrap().to_value();
    let guards = Guards::default();
    let text = serde_json::to_string(&Redacted::params(params.as_object().unwrap(), &guards));
    serde_json::from_str(&text.unwrap()).unwrap()
}

#[test]
fn amounts_references_and_flags_are_kept() {
    let params =
        json!({"amount": -250.5, "ticket": "T-1042", "urgent": true, "model": "gpt-4o-mini"});
    assert_eq!(redacted(params.clone()), params);
}

#[test]
fn anything_that_could_be_personal_or_secret_is_left_out() {
    let params = json!({
        "name": "Kim",
        "account": 4111111111111111_u64,
        "PIN": 1234,
        "payee": {"mail": ["kim@example.com"]},
        "kim@example.com": 1,
    });
    let expected = json!({
        "name": "[3 bytes]",
        "account": "[number]",
        "PIN": "[number]",
        "payee": {"mail": ["[15 bytes]"]},
        "(more fields)": 1,
    });
    assert_eq!(redacted(params), expected);
}

#[test]
fn a_large_call_makes_a_small_record() {
    let params = json!({"rows": vec![1; 1000], "a": {"b": {"c": {"d": 1}}}});
    assert_eq!(redacted(params), json!({"rows": "[1000 items]", "a": {"b": {"c": "[1 fields]"}}}));
}
