use chaperone_call::Timestamp;
use serde_json::{Value, json};

use super::events::{MAX_EVENT_BYTES, of_node, shortened};
use super::reports::{Report, Status, add};
use crate::series::Sample;

const REPORT: &str = r#"{"format":1,"node":"web-1a2b3c","version":"0.1.0","policy_version":"ab12",
    "reload_failed":false,"started_at":"1970-01-01T00:00:01Z","seen_at":"1970-01-01T00:00:09Z",
    "has_stopped":false,"totals":{"allowed":3}}"#;

#[test]
fn a_report_of_format_1_is_read_and_a_newer_one_is_passed_over() {
    let report = Report::read(REPORT).unwrap();
    assert_eq!(report.status(Timestamp(10_000)), Status::Running);
    assert_eq!(report.status(Timestamp(20_000)), Status::Silent);
    assert!(Report::read(&REPORT.replace(r#""format":1"#, r#""format":2"#)).is_none());
}

#[test]
fn a_sample_of_format_1_is_read() {
    let text = r#"{"allowed":3,"blocked":{"budget":1},
        "beat":{"decisions":{"40":4},"calls":{"80":3},"refused_by_agent":{"bot":1}}}"#;
    let sample: Sample = serde_json::from_str(text).unwrap();
    assert_eq!(json!(sample), serde_json::from_str::<Value>(text).unwrap());
}

#[test]
fn totals_add_up_exactly_at_any_depth() {
    let mut sum = json!({"allowed": 1, "by": {"a": {"cost_usd": "0.1"}}});
    add(&mut sum, &json!({"allowed": 2, "by": {"a": {"cost_usd": "0.2"}, "b": {"tokens": 5}}}));
    assert_eq!(sum, json!({"allowed": 3, "by": {"a": {"cost_usd": "0.3"}, "b": {"tokens": 5}}}));
}

#[test]
fn a_large_event_travels_without_its_params() {
    let line = json!({"seq": 7, "params": {"note": "x".repeat(MAX_EVENT_BYTES)}}).to_string();
    let event: Value = serde_json::from_str(&shortened(of_node(&line, "a\"b")).unwrap()).unwrap();
    assert_eq!(event, json!({"node": "a\"b", "seq": 7, "params": null}));
}
