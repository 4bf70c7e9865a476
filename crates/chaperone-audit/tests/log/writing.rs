use std::os::unix::fs::PermissionsExt;

use chaperone_audit::{AuditError, verify};
use serde_json::value::RawValue;

use super::*;

#[test]
fn a_line_is_one_flat_object_whose_hash_covers_its_own_bytes() {
    let lines = lines(&log_of(2));
    let (hashed, _) = lines[0].rsplit_once(r#","hash":"#).unwrap();
    let hash = blake3::hash(hashed.as_bytes()).to_string();
    let expected = json!({
        "v": 1, "seq": 1, "kind": "decision", "n": 1, "allowed": false,
        "prev": "0".repeat(64), "hash": hash,
    });
    assert_eq!(parse(&lines[0]), expected);
    assert_eq!(parse(&lines[1])["prev"], hash);
}

#[tokio::test]
async fn a_record_is_in_the_file_when_written_returns() {
    for fsync in [false, true] {
        let dir = TempDir::new().unwrap();
        let audit = Audit::open(dir.path(), fsync).unwrap();
        for count in 1..=20 {
            audit.written(audit.append(Kind::Result, &json!({})).unwrap()).await.unwrap();
            assert_eq!(lines(&dir).len(), count);
        }
        let mode = fs::metadata(file(dir.path(), 1)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600);
    }
}

#[test]
fn a_record_that_nobody_waits_for_is_written_too() {
    let dir = TempDir::new().unwrap();
    let audit = open(&dir);
    audit.append(Kind::Admin, &json!({"action": "reload"})).unwrap();
    eventually(|| lines(&dir).len() == 1);
    audit.append(Kind::Admin, &json!({"action": "stop"})).unwrap();
    audit.flush();
    assert_eq!(lines(&dir).len(), 2);
}

#[test]
fn a_record_that_would_spoil_its_line_is_refused() {
    let dir = TempDir::new().unwrap();
    let audit = open(&dir);
    let error = |record: Value| audit.append(Kind::Admin, &record).unwrap_err();
    assert!(matches!(error(json!([1])), AuditError::NotAnObject));
    assert!(matches!(error(json!("{}")), AuditError::NotAnObject));
    assert!(matches!(error(json!({"a": {}, "hash": 1})), AuditError::ReservedField("hash")));
    assert!(matches!(error(json!({"a": "x".repeat(4 << 20)})), AuditError::TooLarge));
    audit.append(Kind::Admin, &json!({"params": {"kind": "seq"}, "note": "hash"})).unwrap();
    audit.flush();
    assert_eq!(verify(dir.path()).unwrap().records, 1);
}

#[test]
fn raw_json_with_line_breaks_stays_on_one_line() {
    let dir = TempDir::new().unwrap();
    let raw = RawValue::from_string("{\r\n \"note\": \"a\\nb\"\n}".into()).unwrap();
    open(&dir)
        .append(Kind::Decision, &std::collections::BTreeMap::from([("params", raw)]))
        .unwrap();
    assert_eq!(parse(&lines(&dir)[0])["params"], json!({"note": "a\nb"}));
}

#[test]
fn recent_has_the_last_thousand_decisions_newest_first() {
    let dir = log_of(1200);
    let audit = open(&dir);
    audit.append(Kind::Decision, &json!({"n": 1201})).unwrap();
    audit.append(Kind::Result, &json!({"n": 0})).unwrap();
    let numbers: Vec<_> = audit.recent(5000).iter().map(|line| parse(line)["n"].clone()).collect();
    assert_eq!(numbers, (202..=1201).rev().collect::<Vec<_>>());
    assert_eq!(audit.recent(2)[1], lines(&dir)[1199].trim_end());
}

#[test]
fn a_second_writer_is_refused() {
    let dir = TempDir::new().unwrap();
    let _first = open(&dir);
    assert!(matches!(Audit::open(dir.path(), false), Err(AuditError::InUse(_))));
}

#[test]
fn writers_on_several_runtimes_make_one_chain_that_verifies_all_along() {
    let dir = TempDir::new().unwrap();
    let audit = open(&dir);
    let serve = || {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let calls = (0..500).map(|n| {
            let audit = audit.clone();
            runtime.spawn(async move {
                audit.written(audit.append(Kind::Decision, &json!({"n": n}))?).await
            })
        });
        for call in calls.collect::<Vec<_>>() {
            runtime.block_on(call).unwrap().unwrap();
        }
    };
    std::thread::scope(|threads| {
        (0..4).for_each(|_| drop(threads.spawn(serve)));
        eventually(|| verify(dir.path()).unwrap().records == 2000);
    });
}

#[test]
fn the_chain_goes_on_in_a_new_file_past_64_mib() {
    let dir = TempDir::new().unwrap();
    let audit = open(&dir);
    let record = json!({"text": "x".repeat(1 << 20)});
    for _ in 0..64 {
        audit.append(Kind::Decision, &record).unwrap();
    }
    eventually(|| file(dir.path(), 65).exists());
    audit.append(Kind::Admin, &json!({})).unwrap();
    assert_eq!(audit.recent(1000).len(), 7);
    drop(audit);
    assert_eq!(parse(&fs::read_to_string(file(dir.path(), 65)).unwrap())["seq"], 65);
    let verified = verify(dir.path()).unwrap();
    assert_eq!((verified.records, verified.files), (65, 2));
    assert_eq!(open(&dir).recent(1000).len(), 7);
}

#[test]
fn a_log_that_is_deleted_under_the_writer_goes_on_in_a_new_file_and_shows_the_gap() {
    let dir = log_of(2);
    let audit = open(&dir);
    fs::remove_file(file(dir.path(), 1)).unwrap();
    eventually(|| file(dir.path(), 3).exists());
    audit.append(Kind::Admin, &json!({})).unwrap();
    audit.flush();
    assert_eq!(parse(&fs::read_to_string(file(dir.path(), 3)).unwrap())["seq"], 3);
    assert!(verify(dir.path()).unwrap_err().to_string().contains("missing first file"));
}
