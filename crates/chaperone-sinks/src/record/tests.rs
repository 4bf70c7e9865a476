use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::*;

fn record(members: &str) -> Option<Record> {
    let line = format!(r#"{{"v":1,"seq":7,"kind":"decision",{members}}}"#);
    Record::of(Stored::read(line.as_bytes())?)
}

#[test]
fn params_of_any_depth_do_not_keep_a_record_from_the_sinks() {
    let params = "[".repeat(500) + &"]".repeat(500);
    let record = record(&format!(r#""params":{params},"allowed":false"#)).unwrap();
    assert_eq!((record.words(), record.outcome()), (params, Some("refused")));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_is_escaped_without_a_nul_and_can_be_read_back(text in "[\\x00-\\x7f\u{202e}é]*") {
        let shown = escaped(&text);
        prop_assert_eq!(serde_json::from_str::<String>(&format!("\"{shown}\"")).unwrap(), &*text);
        let words = record(&format!(r#""reason":{}"#, json!(text))).unwrap().words();
        prop_assert!(!words.contains('\0') && words == shown.to_lowercase());
    }
}
