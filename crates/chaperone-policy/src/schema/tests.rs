use chaperone_call::json;
use serde_json::json;

use super::*;

fn check(schema: Json, params: Json) -> Result<(), String> {
    let params = json::parse(params.to_string().as_bytes()).unwrap().to_value();
    Schema::compile(&schema, ["id"]).unwrap().check(params.as_object().unwrap())
}

#[test]
fn unknown_fields_are_refused_at_the_top_level_only() {
    let schema = json!({"required": ["a"], "properties": {"b": {"type": "object"}}});
    assert_eq!(check(schema.clone(), json!({"id": 1, "a": 1, "b": {"x": 1}})), Ok(()));
    assert_eq!(check(schema, json!({"a": 1, "admin": true})), Err("unknown field admin".into()));
    assert_eq!(check(json!({"additionalProperties": true}), json!({"admin": true})), Ok(()));
}

#[test]
fn fields_of_a_composed_schema_are_known() {
    let schema = json!({"allOf": [{"properties": {"a": {}}}, {"properties": {"b": {}}}]});
    assert_eq!(check(schema.clone(), json!({"a": 1, "b": 2})), Ok(()));
    assert_eq!(check(schema, json!({"a": 1, "c": 2})), Err("unknown field c".into()));
}

#[test]
fn a_reason_names_the_field_and_quotes_nothing_personal() {
    let schema = json!({"properties": {"payee": {"properties": {"age": {"type": "integer"}}}}});
    assert_eq!(
        check(schema.clone(), json!({"payee": {"age": "kim@example.com"}})),
        Err(r#"payee.age is not of type "integer""#.into())
    );
    assert_eq!(
        check(schema, json!({"kim@example.com": 1})),
        Err("unknown field (not shown)".into())
    );
}

#[test]
fn text_from_a_query_is_read_as_the_type_that_the_schema_expects() {
    let schema = json!({"properties": {
        "limit": {"maximum": 100},
        "all": {"type": "boolean"},
        "code": {"type": "string"},
        "ids": {"type": "array", "items": {"type": "integer"}},
    }});
    let schema = Schema::compile(&schema, []).unwrap();
    let query = |limit: &str| {
        let fields = [("limit", limit), ("all", "true"), ("code", "7"), ("ids", "3")];
        schema.check(&fields.into_iter().map(|(k, v)| (k, Value::Text(v.into()))).collect())
    };
    assert_eq!(query("100"), Ok(()));
    assert!(query("101").is_err());
    assert!(query("1e9").is_err());
}

#[test]
fn a_reference_to_another_file_or_host_is_never_fetched() {
    for target in ["file:///etc/hostname", "http://127.0.0.1:1/schema.json"] {
        assert!(Schema::compile(&json!({"$ref": target}), []).is_err());
    }
}
