use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::*;

fn replaced(text: &str, old: &str, new: &str) -> String {
    let mut document = Document::text(text);
    document.edit(|piece| {
        piece.text.match_indices(old).map(|(at, _)| (at..at + old.len(), new.into())).collect()
    });
    document.as_str().into()
}

#[test]
fn only_the_match_changes_however_it_is_escaped() {
    let json = r#"{"n":9007199254740993, "a":"\ud83d\ude00\ud83d \/c\u0061t\n", "a":"cat"}"#;
    let expected = r#"{"n":9007199254740993, "a":"\ud83d\ude00\ud83d \/dog\n", "a":"dog"}"#;
    assert_eq!(replaced(json, "cat", "dog"), expected);
}

#[test]
fn a_number_becomes_a_string_even_in_json_within_a_string() {
    assert_eq!(replaced(r#"[-77.0, "{\"a\": 77}"]"#, "77", "x"), r#"["x", "{\"a\": \"x\"}"]"#);
}

#[test]
fn keys_that_become_the_same_are_numbered_within_their_object() {
    let mut document = Document::json(r#"{"a":{"b":true},"c":true}"#);
    document.edit(|piece| vec![(0..piece.text.len(), "k".into())]);
    assert_eq!(document.edited(), Some(r#"{"k":{"k":true},"k-2":true}"#));
}

#[test]
fn a_value_is_named_by_the_nearest_field_that_holds_it() {
    let mut names = Vec::new();
    Document::text(r#"{"a":[{"b":"1"},"2"]} ["3"]"#)
        .visit(|piece| names.extend(piece.is_prose.then(|| piece.name.to_owned())));
    assert_eq!(names, ["b", "a", ""]);
}

#[test]
fn what_only_resembles_json_is_one_text() {
    for text in ["[4111 1111]", "[1] 4111 1111", "4111", "", "{\"a\": NaN}"] {
        assert!(!is_json(text), "{text}");
    }
    assert!(is_json(&("[".repeat(100_000) + &"]".repeat(100_000))));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn an_edit_to_json_is_the_edit_to_its_strings(text in "x(\\PC|[a\n\"\\\\]){0,30}", new: String) {
        let edited = replaced(&json!({"k": [text, 1]}).to_string(), "a", &new);
        let edited: Value = serde_json::from_str(&edited).unwrap();
        prop_assert_eq!(edited, json!({"k": [text.replace('a', &new), 1]}));
    }

    #[test]
    fn nothing_that_is_taken_for_json_panics(text in r#"[\[\]{}"\\:,ud8a0é -]{0,40}"#) {
        let mut document = Document::json(text.as_str());
        document.edit(|piece| vec![(0..piece.text.len(), String::new())]);
        prop_assert!(document.as_str().len() <= 4 * text.len());
    }
}
