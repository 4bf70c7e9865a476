use super::*;

const APPROVED: &str = r#"{"id": "7", "amount": 5000, "urgent": true, "tags": ["a"]}"#;

fn body(text: &str) -> Object {
    json::parse(text.as_bytes()).unwrap().to_value().as_object().unwrap().clone()
}

fn query(text: &str) -> Object {
    let pairs = text.split('&').map(|pair| pair.split_once('=').unwrap());
    pairs.map(|(name, value)| (name, Value::Text(value.into()))).collect()
}

#[test]
fn the_approved_params_match_in_any_order_as_json_or_as_text() {
    assert!(is_approved(APPROVED, &body(r#"{"tags":["a"],"urgent":true,"amount":5000,"id":"7"}"#)));
    assert!(is_approved(APPROVED, &query("amount=5000&id=7&tags=a&urgent=true")));
}

#[test]
fn any_other_value_type_or_field_is_another_call() {
    for sent in [
        query("amount=5001&id=7&tags=a&urgent=true"),
        query("amount=05000&id=7&tags=a&urgent=true"),
        query("amount=5000&id=7&tags=a"),
        query("amount=5000&id=7&tags=a&urgent=true&to=x"),
        query("amount=5000&ID=7&tags=a&urgent=true"),
        body(r#"{"id": 7, "amount": 5000, "urgent": true, "tags": ["a"]}"#),
        body(r#"{"id": "7", "amount": 5000, "urgent": true, "tags": ["a", "b"]}"#),
    ] {
        assert!(!is_approved(APPROVED, &sent), "{sent:?}");
    }
}
