use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::*;

fn read(text: &str) -> Result<Value, String> {
    let variables = |name: &str| (name == "ODD").then(|| "a: [b]\n${ODD}".to_owned());
    Node::parse("p.yaml".into(), text, &variables)
        .and_then(|node| node.read())
        .map_err(|problem| problem.to_string())
}

#[test]
fn a_variable_fills_a_value_and_cannot_change_the_structure() {
    let value = read("a: ${ODD}\nb: x${NONE:-y}z\nc: $${ODD}\n").unwrap();
    assert_eq!(value, json!({"a": "a: [b]\n${ODD}", "b": "xyz", "c": "${ODD}"}));
}

#[test]
fn an_unset_variable_is_named_with_its_line() {
    assert_eq!(
        read("a: 1\nb: ${KEY}\n").unwrap_err(),
        "p.yaml:2: the variable KEY is not set; export it, or write ${KEY:-default}"
    );
}

#[test]
fn a_key_that_spells_null_keeps_its_name() {
    assert_eq!(read("null: 1\nNULL: null\n"), Ok(json!({"null": 1, "NULL": null})));
}

#[test]
fn a_repeated_key_is_refused_with_both_lines() {
    let error = read("a: 1\nb: 2\n'a': 3\n").unwrap_err();
    assert_eq!(error, "p.yaml:3: `a` is repeated (first at line 1); keep one");
}

#[test]
fn anchors_and_merge_keys_are_resolved() {
    let value = read("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}\nc: *base\n").unwrap();
    assert_eq!(value["b"], json!({"x": 1, "y": 3}));
    assert_eq!(value["c"], value["a"]);
}

#[test]
fn a_bomb_is_refused() {
    let mut text = "l0: &l0 [x, x, x, x, x, x, x, x, x]\n".to_owned();
    for level in 1..12 {
        text += &format!("l{level}: &l{level} [{}]\n", format!("*l{}, ", level - 1).repeat(9));
    }
    assert!(read(&text).unwrap_err().contains("alias"));
    assert!(read(&"[".repeat(10_000)).is_err());
}

#[test]
fn a_second_document_is_refused_rather_than_dropped() {
    assert!(read("a: 1\n---\nb: 2\n").unwrap_err().starts_with("p.yaml:3: a file holds one"));
    assert_eq!(read("---\na: 1\n---\n").unwrap(), json!({"a": 1}));
}

#[test]
fn text_that_is_not_unicode_is_refused_with_its_line() {
    assert_eq!(text::decode(b"a\n\xE9").unwrap_err(), "is not UTF-8 at line 2; save it as UTF-8");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn every_saved_form_reads_like_the_clean_file(
        entries in prop::collection::btree_map("k[a-z]{1,5}", "[a-zé日😀 #:]{0,8}", 1..5),
    ) {
        let clean: String = entries.iter().map(|(k, v)| format!("{k}: \"{v}\"\n")).collect();
        let marked = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
        let forms = [
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        for bytes in forms {
            prop_assert_eq!(read(&text::decode(&bytes).unwrap()).unwrap(), json!(entries));
        }
    }

    #[test]
    fn an_error_always_names_the_file_and_a_line(text in r"[a:\-\[\]{}&*<'!$ \n\t]{0,24}") {
        if let Err(error) = read(&text) {
            let line = error.strip_prefix("p.yaml:").and_then(|rest| rest.split(':').next());
            prop_assert!(line.is_some_and(|line| line.parse::<usize>().is_ok()), "{}", error);
        }
    }

    #[test]
    fn a_variable_is_inserted_as_it_is(before in "[^$]{0,5}", value in ".+", after in "[^$]{0,5}") {
        let text = format!("{before}${{V}}{after}");
        let filled = variables::expand(&text, &|_| Some(value.clone()));
        prop_assert_eq!(filled, Ok(format!("{before}{value}{after}")));
    }
}
