use chaperone_call::{Value, json};
use serde_json::json;

use super::*;

fn fits(schema: &Json, arguments: &str) -> bool {
    let Value::Object(params) = json::parse(arguments.as_bytes()).unwrap().to_value() else {
        panic!()
    };
    Schema::of_tool(schema.clone()).unwrap().check(&params).is_ok()
}

#[test]
fn an_unknown_argument_is_refused_only_if_the_schema_names_some() {
    assert!(fits(&json!({"type": "object"}), r#"{"cc": 1}"#));
    assert!(!fits(&json!({"properties": {"to": {}}}), r#"{"cc": 1}"#));
}

#[test]
fn a_pattern_with_look_around_is_passed_over_and_the_rest_still_holds() {
    let to = json!({"type": "string", "pattern": "^(?!\\.).+@.+$"});
    let schema = json!({"properties": {"to": to, "pattern": {"pattern": "^a$"}}});
    assert!(fits(&schema, r#"{"to": "a@b", "pattern": "a"}"#));
    assert!(!fits(&schema, r#"{"to": 1}"#));
    assert!(!fits(&schema, r#"{"pattern": "b"}"#));
}

#[test]
fn a_tree_may_refer_to_itself() {
    let schema = json!({"properties": {"size": {"type": "integer"}, "child": {"$ref": "#"}}});
    assert!(fits(&schema, r#"{"child": {"child": {"size": 1}}}"#));
    assert!(!fits(&schema, r#"{"child": {"child": {"size": "big"}}}"#));
}

#[test]
fn references_that_loop_multiply_or_leave_the_schema_are_refused() {
    let twice = |n: u32| json!({"allOf": vec![json!({"$ref": format!("#/$defs/{}", n + 1)}); 2]});
    let mut defs = Json::from_iter((0..30).map(|n| (n.to_string(), twice(n))));
    defs["30"] = json!({});
    for schema in [
        json!({"allOf": [{"$ref": "#"}]}),
        json!({"$ref": "#/$defs/0", "$defs": defs}),
        json!({"properties": {"to": {"$ref": "https://example.com/schema"}}}),
    ] {
        assert!(Schema::of_tool(schema).unwrap_err().contains("references"));
    }
}
