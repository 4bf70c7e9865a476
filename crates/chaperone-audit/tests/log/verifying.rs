use chaperone_audit::{Cause, verify};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// What `verify` says, without the folder's path.
fn fault(dir: &TempDir) -> String {
    verify(dir.path()).unwrap_err().to_string().replace(&format!("{}/", dir.path().display()), "")
}

fn fault_after(change: impl FnOnce(&mut Vec<String>)) -> String {
    let dir = log_of(5);
    let mut lines = lines(&dir);
    change(&mut lines);
    fs::write(file(dir.path(), 1), lines.concat()).unwrap();
    fault(&dir).strip_prefix("0000000000000001.jsonl, ").unwrap().to_owned()
}

fn rehashed(line: &str) -> String {
    let (hashed, _) = line.rsplit_once(r#","hash":"#).unwrap();
    format!("{hashed},\"hash\":\"{}\"}}\n", blake3::hash(hashed.as_bytes()))
}

#[test]
fn an_edit_is_named_even_with_its_hash_made_again() {
    assert_eq!(
        fault_after(|lines| lines[2] = lines[2].replace("false", "true")),
        "line 3, seq 3: edited: the line does not match its hash"
    );
    assert_eq!(
        fault_after(|lines| lines[2] = rehashed(&lines[2].replace("false", "true"))),
        "line 4, seq 4: edited: it does not follow the record before it, so one of the two was \
         replaced"
    );
}

#[test]
fn removal_reordering_and_insertion_are_told_apart() {
    assert_eq!(
        fault_after(|lines| drop(lines.drain(1..3))),
        "line 2, seq 2: removed: the log goes on at seq 4"
    );
    assert_eq!(
        fault_after(|lines| drop(lines.remove(0))),
        "line 1, seq 1: removed: the log goes on at seq 2"
    );
    assert_eq!(
        fault_after(|lines| lines.swap(1, 3)),
        "line 2, seq 2: reordered: seq 4 stands in its place"
    );
    for extra in [lines(&log_of(1))[0].clone(), "\n".into(), "x".repeat(9 << 20) + "\n"] {
        assert_eq!(
            fault_after(|lines| lines.insert(2, extra)),
            "line 3, seq 3: inserted: this line is not part of the chain"
        );
    }
}

#[test]
fn a_newer_format_is_not_called_an_edit() {
    assert_eq!(
        fault_after(|lines| lines.push("{\"v\":2,\"other\":true}\n".into())),
        "line 6, seq 6: newer format: it has version 2, and this build reads up to 1"
    );
}

#[test]
fn a_missing_first_or_middle_file_is_named() {
    let dir = three_files();
    assert_eq!(verify(dir.path()).unwrap().files, 3);
    fs::remove_file(file(dir.path(), 3)).unwrap();
    assert_eq!(
        fault(&dir),
        "0000000000000005.jsonl, line 1, seq 3: missing file before this one, or its end was \
         removed: the log goes on at seq 5"
    );
    fs::remove_file(file(dir.path(), 1)).unwrap();
    assert_eq!(
        fault(&dir),
        "0000000000000005.jsonl, line 1, seq 1: missing first file: the log begins at seq 5"
    );
    fs::write(file(dir.path(), 5), "").unwrap();
    assert!(matches!(verify(dir.path()).unwrap_err().cause, Cause::MissingFirstFile { next: 5 }));
}

#[test]
fn only_the_last_file_may_be_torn() {
    let dir = three_files();
    fs::write(file(dir.path(), 1), lines(&dir).concat().trim_end()).unwrap();
    assert!(fault(&dir).starts_with("0000000000000001.jsonl, line 2, seq 2: edited"));
}

#[test]
fn a_log_cut_at_its_end_verifies_with_another_head() {
    let dir = log_of(3);
    let head = verify(dir.path()).unwrap().head;
    fs::write(file(dir.path(), 1), lines(&dir)[..2].concat()).unwrap();
    assert_ne!(verify(dir.path()).unwrap().head, head);
}

#[test]
fn an_empty_log_is_whole_and_an_absent_one_is_not() {
    let dir = log_of(0);
    assert_eq!(verify(dir.path()).unwrap().records, 0);
    assert!(matches!(verify(&dir.path().join("absent")).unwrap_err().cause, Cause::Unreadable(_)));
}

#[test]
fn every_changed_byte_shows_on_its_own_line() {
    let dir = log_of(3);
    let whole = lines(&dir).concat().into_bytes();
    for (place, bits) in (0..whole.len()).flat_map(|place| [(place, 0x01), (place, 0x20)]) {
        let mut bytes = whole.clone();
        bytes[place] ^= bits;
        fs::write(file(dir.path(), 1), bytes).unwrap();
        let line = 1 + whole[..place].iter().filter(|byte| **byte == b'\n').count();
        assert_eq!(verify(dir.path()).unwrap_err().line, line as u64, "byte {place}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 64,
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn any_text_in_a_record_comes_back_from_a_chain_that_verifies(
        texts in prop::collection::vec(r#"(,"hash":"|"\}|\n|\\|[0-9a-f]{64}|.){0,12}"#, 1..5),
    ) {
        let dir = TempDir::new().unwrap();
        for text in &texts {
            open(&dir).append(Kind::Decision, &json!({"text": text})).unwrap();
        }
        prop_assert_eq!(verify(dir.path()).unwrap().records, texts.len() as u64);
        let read: Vec<_> = lines(&dir).iter().map(|line| parse(line)["text"].clone()).collect();
        prop_assert_eq!(read, texts);
    }

    #[test]
    fn arbitrary_lines_never_verify(
        start in prop::sample::select(&["", r#"{"v":"#, r#"{"v":1,"seq":"#][..]),
        rest in prop::collection::vec(any::<u8>(), 0..200),
    ) {
        let dir = TempDir::new().unwrap();
        fs::write(file(dir.path(), 1), [start.as_bytes(), &rest, b"\n"].concat()).unwrap();
        prop_assert!(verify(dir.path()).is_err());
        prop_assert!(Audit::open(dir.path(), false).is_err());
    }
}
