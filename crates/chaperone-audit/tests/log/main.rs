#![cfg(test)]

mod keeping;
mod reading;
mod resuming;
mod verifying;
mod writing;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use chaperone_audit::{Audit, Kind};
use serde_json::{Value, json};
use tempfile::TempDir;

fn file(dir: &Path, first_seq: u64) -> PathBuf {
    dir.join(format!("{first_seq:016}.jsonl"))
}

fn open(dir: &TempDir) -> Audit {
    Audit::open(dir.path(), false).unwrap()
}

/// A closed log of decisions, whose field `n` counts from 1 as `seq` does.
fn log_of(records: u64) -> TempDir {
    let dir = TempDir::new().unwrap();
    let audit = open(&dir);
    for n in 1..=records {
        audit.append(Kind::Decision, &json!({"n": n, "allowed": false})).unwrap();
    }
    dir
}

/// The first file's lines, with their newlines.
fn lines(dir: &TempDir) -> Vec<String> {
    let text = fs::read_to_string(file(dir.path(), 1)).unwrap();
    text.split_inclusive('\n').map(str::to_owned).collect()
}

/// Six records, in files that begin at 1, 3 and 5.
fn three_files() -> TempDir {
    let dir = log_of(6);
    for (pair, first_seq) in lines(&dir).chunks(2).zip([1, 3, 5]) {
        fs::write(file(dir.path(), first_seq), pair.concat()).unwrap();
    }
    dir
}

fn parse(line: &str) -> Value {
    serde_json::from_str(line).unwrap()
}

fn eventually(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(5));
    }
}
