use chaperone_call::json::parse;

use super::*;

fn pinned(text: &str) -> String {
    definition(&parse(text.as_bytes()).unwrap())
}

#[test]
fn a_definition_does_not_depend_on_key_order_spacing_or_icons() {
    let first = pinned(r#"{"name":"a","inputSchema":{"type":"object","required":["x"]}}"#);
    let second = r#"{"inputSchema": {"required": ["\u0078"], "type": "object"}, "name": "a",
        "icons": [], "title": null}"#;
    assert_eq!(first, pinned(second));
}

#[test]
fn a_change_in_any_other_field_changes_the_definition() {
    for field in ["description", "title", "annotations", "outputSchema", "_meta", "notes"] {
        assert_ne!(pinned(r#"{"name":"a"}"#), pinned(&format!(r#"{{"name":"a","{field}":"x"}}"#)));
    }
}

#[test]
fn a_template_is_filled_in_by_the_kind_of_each_variable() {
    assert_eq!(fill("db://{table}/rows{/id}{.format}{?limit}", "a"), "db://a/rows/a.a");
    assert_eq!(fill("file:///{+path}", "1"), "file:///1");
}

#[test]
fn a_tool_whose_name_is_another_operations_has_no_name() {
    let tool = parse(br#"{"name":"resources/read"}"#).unwrap();
    assert_eq!(List::Tools.name_of(&tool), None);
}
