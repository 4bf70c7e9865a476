use chaperone_detect::private::{Kind, Kinds};
use chaperone_detect::redact::Redactor;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn kinds() -> Kinds {
    [Kind::Email, Kind::Ssn].into_iter().collect()
}

fn redacted(body: &str) -> String {
    let route = Route::find(Provider::Anthropic, "POST", "/v1/messages").unwrap();
    let request = Request::read(&route, "", body.as_bytes()).unwrap();
    let mut texts = request.texts();
    texts.iter_mut().for_each(|text| Redactor::built_in(kinds()).redact(text));
    String::from_utf8(request.rewritten(&texts, None).unwrap().unwrap()).unwrap()
}

#[test]
fn a_number_is_found_by_its_fields_name_and_json_in_a_string_stays_json() {
    let body = |ssn| {
        json!({"messages": [{"content": json!({"ssn": ssn, "n": 1}).to_string()}]}).to_string()
    };
    assert_eq!(redacted(&body(json!(536904399))), body(json!("REDACTED-SSN")));
}

#[test]
fn a_chunk_that_ends_an_array_without_text_has_the_held_text_put_before_it() {
    let chunk = |candidate| json!({"candidates": [candidate]});
    let array = json!([
        chunk(json!({"content": {"parts": [{"text": "ann@example.org"}]}})),
        chunk(json!({"finishReason": "STOP"}))
    ]);
    let rules = Rules::<&mut NoPaying> {
        judge: None,
        mask: kinds(),
        placeholders: Default::default(),
        hides_usage: false,
    };
    let (mut stream, mut out) =
        (Stream::new(Api::GenerateContent, Framing::JsonArray, 999, rules), Vec::new());
    now(stream.push(array.to_string().as_bytes(), &mut out)).unwrap();
    now(stream.finish(&mut out)).unwrap();
    let chunks: Value = serde_json::from_slice(&out).unwrap();
    assert_eq!(chunks[1]["candidates"][0]["content"]["parts"][0]["text"], "REDACTED-EMAIL");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn only_the_match_changes_whatever_escapes_surround_it(
        around in r#"(é|😀|\\n|\\"|\\\\|\\/|\\u00e9|\\u20ac|\\ud83d\\ude00|a){0,8}"#,
    ) {
        let body = |address| format!(r#"{{"system": "{around} {address} {around} {address}"}}"#);
        prop_assert_eq!(redacted(&body(r"ann\u0040example.org")), body("REDACTED-EMAIL"));
    }
}
