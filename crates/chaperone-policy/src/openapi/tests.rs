use chaperone_call::{Value, json};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value as Json, json};

use super::naming::{Unnamed, names};
use super::*;

fn load(text: &str) -> Result<Description, Problems> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("api.yaml"), text).unwrap();
    let path = Located { value: "api.yaml", ..Located::default() };
    Description::load(folder.path(), &path, None, &mut Sources::default())
}

/// One operation, whose body is the component `A`.
fn with_body(media: &str, schemas: Json) -> String {
    let content = json!({media: {"schema": {"$ref": "#/components/schemas/A"}}});
    let post = json!({"operationId": "a", "requestBody": {"content": content}});
    let paths = json!({"/a": {"post": post}});
    json!({"openapi": "3.1.0", "paths": paths, "components": {"schemas": schemas}}).to_string()
}

fn of(schemas: Json) -> Description {
    load(&with_body("application/json", schemas)).unwrap()
}

fn to(name: &str) -> Json {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn read(description: &Description, media: &str, body: SentBody<'_>) -> Result<Fields, String> {
    let sent = Sent { path: &[], query: &[], headers: &Default::default(), media, body };
    description.operations[0].described.read_body(&sent, false)
}

/// The reason, which is empty if the body fits.
fn reason(description: &Description, body: &str) -> String {
    let body = json::parse(body.as_bytes()).unwrap().to_value();
    read(description, "application/json", SentBody::Json(&body)).err().unwrap_or_default()
}

#[test]
fn what_is_not_openapi_3_is_refused_with_the_cause() {
    for (text, cause) in [
        ("info: {}\nswagger: '2.0'", "api.yaml:2: this is Swagger 2.0"),
        ("openapi: 4.0", "version of OpenAPI is not supported"),
        ("a: b", "not an OpenAPI description"),
        ("", "the file is empty"),
        ("// By hand\n{\n\"a\": 1,\n\"b\": 2}", "JSON has no comments"),
        ("```yaml\nopenapi: 3.0.0\n```", "Markdown"),
        ("openapi:\u{a0}3.0.0\npaths: {}", "line 1 has a no-break space"),
        ("{\n\"openapi\": \"3.0.0\",\n\"paths\": [}", "api.yaml:3: invalid JSON"),
        (&"[".repeat(100_000), "api.yaml:1: "),
    ] {
        let error = load(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_field_that_only_an_example_names_is_known_unless_the_schema_forbids_it() {
    let with = |schema: Json| {
        let examples = json!({"a": {"$ref": "#/x-example"}, "b": {"$ref": "absent.yaml"}});
        let media =
            json!({"schema": schema, "example": {"n": 1, "beep": true}, "examples": examples});
        let post =
            json!({"operationId": "a", "requestBody": {"content": {"application/json": media}}});
        let (paths, example) = (json!({"/a": {"post": post}}), json!({"value": {"tags": []}}));
        load(&json!({"openapi": "3.1.0", "paths": paths, "x-example": example}).to_string())
            .unwrap()
    };
    let properties = json!({"n": {"type": "integer"}});
    let lagging = with(json!({"properties": properties}));
    assert_eq!(reason(&lagging, r#"{"n": 1, "beep": 0, "tags": "x"}"#), "");
    assert!(reason(&lagging, r#"{"n": "1", "beep": 0}"#).contains("n must be an integer"));
    assert!(reason(&lagging, r#"{"admin": true}"#).contains("unknown field admin"));
    assert!(lagging.warnings[0].message.ends_with("with any value: `beep`, `tags`"));

    let shown = of(json!({"A": {"properties": properties, "examples": [{"id": 7}]}}));
    assert_eq!(reason(&shown, r#"{"id": 1}"#), "");

    let closed = with(json!({"properties": properties, "additionalProperties": false}));
    assert!(reason(&closed, r#"{"beep": true}"#).contains("unknown field beep"));
    assert!(closed.warnings.is_empty());
    assert_eq!(reason(&with(json!({"type": "object"})), r#"{"admin": true}"#), "");
}

#[test]
fn times_and_durations_pass_as_libraries_write_them() {
    for (format, fitting, others) in [
        ("duration", ["PT1.5S", "PT1H30S", "-P1DT2H"], ["P", "P1DT", "1h"]),
        (
            "date-time",
            ["2026-01-21T22:15:00+02:00", "2026-01-21T22:15:00", "2026-01-21 22:15:00.5"],
            ["2026-01-21", "2026-02-30T22:15:00Z", "2026-01-21  22:15:00"],
        ),
    ] {
        let description = of(json!({"A": {"type": "string", "format": format}}));
        let fits = |text: &str| reason(&description, &json!(text).to_string()).is_empty();
        assert_eq!((fitting.map(fits), others.map(fits)), ([true; 3], [false; 3]), "{format}");
    }
}

#[test]
fn a_parameter_that_cannot_have_its_slashes_is_reported() {
    let get = |id: &str| json!({"get": {"operationId": id}});
    let paths = json!({"/files/{+path}": get("a"), "/branches/{+branch}/rules": get("b")});
    let description = load(&json!({"openapi": "3.1.0", "paths": paths}).to_string()).unwrap();
    assert_eq!(description.warnings.len(), 1);
    assert!(description.warnings[0].message.ends_with("can go on after them: `branch`"));
}

#[test]
fn a_yaml_bomb_is_refused() {
    let level = |n: usize| format!("a{}: &a{0} [{}]\n", n + 1, format!("*a{n},").repeat(9));
    let text = "openapi: 3.0.0\na0: &a0 x\n".to_owned() + &(0..12).map(level).collect::<String>();
    assert!(load(&text).unwrap_err().to_string().contains("aliases expand"));
}

#[test]
fn names_are_unique_and_do_not_depend_on_the_order() {
    let long = "x".repeat(200);
    let mut all = [
        (Some("repos/get"), "/r", "repos/get"),
        (Some("List pets (v2)"), "/v2", "List_pets_v2"),
        (None, "/pets/{id}", "get_pets_id"),
        (Some("list"), "/a", "list_get_a"),
        (Some("list"), "/b", "list_get_b"),
        (Some("get_c"), "/own", "get_c"),
        (None, "/c", "get_c_"),
        (Some(&long), "/long", "xxxx"),
    ];
    for _ in 0..2 {
        let names = names(&all.map(|(id, path, _)| Unnamed { id, method: "GET", path }));
        for (name, (.., expected)) in names.iter().zip(all) {
            let is_hashed = matches!(expected, "get_c_" | "xxxx");
            assert!(name == expected || (is_hashed && name.starts_with(expected)), "{name}");
            assert!(name.len() <= 100);
        }
        all.reverse();
    }
}

#[test]
fn a_cycle_that_consumes_nothing_ends_and_lifts_no_rule() {
    let union =
        of(json!({"A": {"anyOf": [to("B"), {"type": "string"}]}, "B": {"anyOf": [to("A")]}}));
    assert_eq!(reason(&union, r#""a""#), "");
    assert_eq!(reason(&union, "1"), "the body must be a string");
    let part = of(json!({"A": {"allOf": [to("A")], "required": ["a"]}}));
    assert_eq!(reason(&part, "{}"), "a is required");
    let bare = of(json!({"A": to("B"), "B": to("A")}));
    assert!(bare.warnings[0].message.contains("leads back to itself"));
}

#[test]
fn branches_that_recurse_do_not_take_exponential_time() {
    let branch = json!({"properties": {"a": to("A")}, "type": "object"});
    let description = of(json!({"A": {"anyOf": [branch, branch, branch]}}));
    let body = r#"{"a":"#.repeat(60) + "1" + &"}".repeat(60);
    assert!(reason(&description, &body).ends_with("a.a must be an object"));
}

#[test]
fn a_reason_speaks_of_the_branch_that_was_meant() {
    let branch = |tag: &str, field: &str| {
        let properties = json!({"type": {"const": tag}, field: {"type": "string"}});
        json!({"type": "object", "required": ["type", field], "properties": properties})
    };
    let part =
        json!({"oneOf": [{"type": "string"}, branch("text", "text"), branch("image", "url")]});
    let description = of(json!({"A": {"properties": {"part": part}}}));
    for (part, expected) in [
        (r#"{"type": "image", "url": 5}"#, "part.url must be a string"),
        (r#"{"type": "image"}"#, "part.url is required"),
        (r#"{"type": "film", "url": "a"}"#, "part.type must be one of: image, text"),
        ("5", "part must be an object or a string"),
    ] {
        assert_eq!(reason(&description, &format!(r#"{{"part": {part}}}"#)), expected);
    }
    assert_eq!(description.warnings, []);
}

#[test]
fn a_discriminator_finds_the_child_that_extends_its_schema() {
    let description = of(json!({
        "A": {"properties": {"kind": {}}, "discriminator": {"propertyName": "kind"}},
        "Cat": {"allOf": [to("A"), {"properties": {"lives": {"maximum": 9}}}]},
    }));
    assert_eq!(reason(&description, r#"{"kind": "Cat", "lives": 9}"#), "");
    assert!(reason(&description, r#"{"kind": "Cat", "lives": 10}"#).starts_with("lives is above"));
    assert_eq!(reason(&description, r#"{"kind": "A", "lives": 9}"#), "unknown field lives");
}

#[test]
fn patterns_and_numbers_are_exact() {
    let description = of(json!({"A": {"properties": {
        "name": {"pattern": r"^(?!-)(?=.*\d)[a-z\d-]+$"},
        "id": {"maximum": 9007199254740992_u64},
    }}}));
    assert_eq!(reason(&description, r#"{"name": "a-1", "id": 9007199254740992}"#), "");
    for body in [
        r#"{"name": "-a1"}"#,
        r#"{"name": "a"}"#,
        r#"{"name": "a٣"}"#,
        r#"{"id": 9007199254740993}"#,
    ] {
        assert_ne!(reason(&description, body), "", "{body}");
    }
}

#[test]
fn a_survey_spells_fields_as_guards_do() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let properties = json!({
        "id": {"type": "integer", "readOnly": true},
        "to": {"type": "array", "items": {"type": "string", "format": "email"}},
        "reply": to("A"),
    });
    std::fs::write(&file, with_body("application/json", json!({"A": {"properties": properties}})))
        .unwrap();
    let fields = survey(file.path()).unwrap().operations.remove(0).fields;
    assert_eq!(
        fields[0],
        SurveyedField { path: "to[]".into(), kind: "string".into(), format: Some("email".into()) }
    );
    assert_eq!(fields[1].path, "reply.to[]");
}

fn values() -> impl Strategy<Value = Json> {
    let leaves =
        vec![json!(null), json!(true), json!(1), json!(2.5), json!(4), json!("a"), json!("bb")];
    prop::sample::select(leaves).prop_recursive(2, 8, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Json::from),
            prop::collection::btree_map("[abc]", inner, 0..3).prop_map(Json::from_iter),
        ]
    })
}

/// Without `oneOf`, which is more lenient here.
fn schemas() -> impl Strategy<Value = Json> {
    let leaves = json!([
        true, false, {"type": "string"}, {"type": ["integer", "null"]}, {"type": "object"},
        {"type": "array"}, {"minimum": 2}, {"exclusiveMaximum": 4}, {"multipleOf": 2},
        {"minLength": 2}, {"pattern": "^a"}, {"enum": [1, "a", [1]]}, {"required": ["a"]},
        {"maxItems": 1}, {"minProperties": 2}, {"uniqueItems": true},
        {"dependentRequired": {"a": ["b"]}},
    ]);
    prop::sample::select(leaves.as_array().unwrap().clone()).prop_recursive(3, 12, 2, |inner| {
        (0..11, inner.clone(), inner).prop_map(|(form, a, b)| match form {
            0 => json!({"allOf": [a, b]}),
            1 => json!({"anyOf": [a, b]}),
            2 => json!({"not": a}),
            3 => json!({"if": a, "then": b}),
            4 => json!({"properties": {"a": a}, "additionalProperties": b}),
            5 => json!({"patternProperties": {"[ab]": a}, "properties": {"b": b}}),
            6 => json!({"prefixItems": [a], "items": b}),
            7 => json!({"contains": a, "maxContains": 1}),
            8 => json!({"propertyNames": a}),
            9 => json!({"dependentSchemas": {"b": a}}),
            _ => json!({"anyOf": [a, b], "unevaluatedProperties": false}),
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..Default::default() })]

    #[test]
    fn a_value_fits_just_when_a_json_schema_library_says_so(
        schema in schemas(),
        values in prop::collection::vec(values(), 20),
    ) {
        let description = of(json!({"A": {"properties": {"x": schema}}}));
        let library = jsonschema::draft202012::new(&schema).unwrap();
        for value in values {
            let reason = reason(&description, &json!({"x": value}).to_string());
            prop_assert_eq!(reason.is_empty(), library.is_valid(&value), "{} {}", value, reason);
        }
    }

    #[test]
    fn unpacking_a_form_loses_no_value(
        names in prop::collection::vec(r"[abc](\[(|0|1|x|y)\]){0,3}\]?", 1..6),
    ) {
        const FORM: &str = "application/x-www-form-urlencoded";
        let schemas = json!({"A": {"properties": {"a": {}, "b": {"items": {}}}, "additionalProperties": true}});
        let description = load(&with_body(FORM, schemas)).unwrap();
        let value = |index| Value::Text(format!("value{index}").into());
        let form: Fields = names.iter().cloned().zip((0..).map(value)).collect();
        if let Ok(fields) = read(&description, FORM, SentBody::Form(&form)) {
            prop_assert_eq!(format!("{fields:?}").matches("value").count(), form.len());
        }
    }

    #[test]
    fn a_damaged_file_loads_or_is_refused_with_a_line(at in 0..400_usize, damage in r#"[\[\]{}"*&:#~/ \n-]{0,3}"#) {
        let mut text = with_body("*/*", json!({"A": {"oneOf": [to("A"), {"enum": [1], "pattern": "a"}]}}));
        let at = at % text.len();
        text.replace_range(at..=at, &damage);
        if let Err(problems) = load(&text) {
            prop_assert!(problems.0.iter().any(|problem| problem.source.line > 0), "{}", problems);
        }
    }
}
