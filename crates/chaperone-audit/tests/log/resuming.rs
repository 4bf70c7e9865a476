use chaperone_audit::{AuditError, verify};

use super::*;

fn append_one(dir: &TempDir) {
    open(dir).append(Kind::Admin, &json!({"action": "start"})).unwrap();
}

fn fragments(dir: &TempDir) -> Vec<Vec<u8>> {
    let paths = fs::read_dir(dir.path()).unwrap().map(|entry| entry.unwrap().path());
    let torn = paths.filter(|path| path.extension().is_some_and(|extension| extension == "torn"));
    torn.map(|path| fs::read(path).unwrap()).collect()
}

#[test]
fn a_torn_last_line_is_set_aside_and_the_chain_goes_on() {
    let lines = lines(&log_of(3));
    for (whole, torn) in lines.iter().enumerate() {
        for kept in [1, 20, torn.len() - 2, torn.len() - 1] {
            let (dir, fragment) = (TempDir::new().unwrap(), &torn.as_bytes()[..kept]);
            let bytes = [lines[..whole].concat().as_bytes(), fragment].concat();
            fs::write(file(dir.path(), 1), bytes).unwrap();
            let before = verify(dir.path()).unwrap();
            assert_eq!((before.records, before.torn_tail), (whole as u64, true));
            append_one(&dir);
            let after = verify(dir.path()).unwrap();
            assert_eq!((after.records, after.torn_tail), (whole as u64 + 1, false));
            assert_eq!(fragments(&dir), [fragment]);
        }
    }
}

#[test]
fn the_chain_and_the_recent_decisions_are_found_behind_a_new_file_with_no_whole_line() {
    for start in ["", r#"{"v":1,"seq":7,"ki"#] {
        let dir = three_files();
        fs::write(file(dir.path(), 7), start).unwrap();
        assert_eq!(open(&dir).recent(10).len(), 6);
        append_one(&dir);
        let verified = verify(dir.path()).unwrap();
        assert_eq!((verified.records, verified.files), (7, 4));
    }
}

#[test]
fn only_the_tail_is_read() {
    let dir = log_of(1500);
    let lines = lines(&dir);
    fs::write(file(dir.path(), 101), lines[100..].concat()).unwrap();
    // Reading a folder fails, so opening shows that the first file was left alone.
    fs::remove_file(file(dir.path(), 1)).unwrap();
    fs::create_dir(file(dir.path(), 1)).unwrap();
    assert_eq!(open(&dir).recent(1000).len(), 1000);
}

#[test]
fn a_damaged_last_line_stays_for_verify_to_report() {
    let dir = log_of(3);
    fs::write(file(dir.path(), 1), lines(&dir).concat() + "damage\n").unwrap();
    append_one(&dir);
    assert_eq!(parse(&lines(&dir)[4])["seq"], 4);
    assert_eq!(verify(dir.path()).unwrap_err().line, 4);
}

#[test]
fn a_log_that_cannot_be_continued_is_refused_and_left_alone() {
    let dir = TempDir::new().unwrap();
    fs::write(file(dir.path(), 1), "{\"v\":2}\n{\"v\":2").unwrap();
    assert!(matches!(Audit::open(dir.path(), false), Err(AuditError::NewerFormat(2))));
    assert_eq!(lines(&dir).len(), 2);
    fs::write(file(dir.path(), 1), "some other log\n").unwrap();
    assert!(matches!(Audit::open(dir.path(), false), Err(AuditError::NoChain(_))));
}

#[test]
fn a_log_of_format_1_verifies_and_is_continued() {
    let dir = TempDir::new().unwrap();
    fs::write(file(dir.path(), 1), include_str!("../../fixtures/format-1.jsonl")).unwrap();
    assert_eq!(verify(dir.path()).unwrap().head, parse(&lines(&dir)[2])["hash"]);
    assert_eq!(parse(&open(&dir).recent(9)[0])["agent_id"], "support-bot");
    append_one(&dir);
    assert_eq!(verify(dir.path()).unwrap().records, 4);
}
