use std::fs::{self, OpenOptions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::frame::Topic;
use super::*;
use crate::Store;
use crate::testing::{MINUTE, START, eventually, spend, spent};

fn open(dir: &TempDir) -> Store {
    Store::embedded(dir.path(), Clock::manual(START)).unwrap()
}

fn newest_segment(dir: &TempDir) -> PathBuf {
    segment::path(dir.path(), *segment::list(dir.path()).unwrap().last().unwrap())
}

fn rows(dir: &TempDir, table: &str) -> i64 {
    let database = rusqlite::Connection::open(dir.path().join("store.db")).unwrap();
    database.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0)).unwrap()
}

#[tokio::test]
async fn a_torn_tail_loses_only_the_change_that_was_cut() {
    let dir = TempDir::new().unwrap();
    for round in 1..=3 {
        let store = open(&dir);
        spend(&store, 1).await.unwrap();
        spend(&store, 100).await.unwrap();
        drop(store);
        let file = OpenOptions::new().write(true).open(newest_segment(&dir)).unwrap();
        file.set_len(file.metadata().unwrap().len() - round * 7).unwrap();
        assert_eq!(spent(&open(&dir)).await, round);
    }
}

#[tokio::test]
async fn a_segment_that_was_checkpointed_but_not_removed_is_not_read_again() {
    let dir = TempDir::new().unwrap();
    let store = open(&dir);
    spend(&store, 5).await.unwrap();
    let path = newest_segment(&dir);
    let bytes = fs::read(&path).unwrap();
    store.reset("bot", "calls", MINUTE).await.unwrap();
    store.close().await;
    fs::write(path, bytes).unwrap();
    assert_eq!(spent(&open(&dir)).await, 0);
}

#[tokio::test]
async fn the_journal_is_checkpointed_and_swept_in_the_background() {
    let (dir, clock) = (TempDir::new().unwrap(), Clock::manual(START));
    let store = Store::embedded(dir.path(), clock.clone()).unwrap();
    let first = newest_segment(&dir);
    spend(&store, 5).await.unwrap();
    store.put_record("approvals", "a", "pending", START.plus(MINUTE), None).await.unwrap();
    eventually(async || !first.exists()).await;
    assert_eq!((rows(&dir, "hits"), rows(&dir, "records")), (1, 1));
    clock.advance(MINUTE);
    store.close().await;
    assert_eq!((rows(&dir, "hits"), rows(&dir, "records")), (0, 0));
}

#[tokio::test]
async fn a_second_opener_is_refused_until_the_first_closes() {
    let dir = TempDir::new().unwrap();
    let first = open(&dir);
    assert!(matches!(Store::embedded(dir.path(), Clock::system()), Err(StoreError::InUse(_))));
    first.close().await;
    open(&dir);
}

#[tokio::test]
async fn only_the_owner_can_read_the_files() {
    let dir = TempDir::new().unwrap();
    let _store = open(&dir);
    let files: Vec<_> = fs::read_dir(dir.path()).unwrap().map(Result::unwrap).collect();
    assert!(files.len() >= 3);
    for file in files {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
    }
}

#[test]
fn a_newer_or_foreign_format_is_refused_and_left_alone() {
    let dir = TempDir::new().unwrap();
    drop(open(&dir));
    let error = || Store::embedded(dir.path(), Clock::system()).unwrap_err().to_string();
    let path = newest_segment(&dir);
    fs::write(&path, b"chaperone journal\n\x02\0\0\0").unwrap();
    assert_eq!(
        error(),
        "the store's journal has format 2, and this build reads up to 1: upgrade Chaperone"
    );
    fs::write(&path, "some other program wrote this file").unwrap();
    assert_eq!(error(), "the store's journal is damaged");
    assert!(path.exists());
    let database = rusqlite::Connection::open(dir.path().join("store.db")).unwrap();
    database.pragma_update(None, "user_version", 2).unwrap();
    assert!(error().starts_with("the store's database has format 2"));
}

/// Runs a copy of itself that spends without end and prints each acknowledgement, and kills it.
#[tokio::test]
async fn all_that_was_acknowledged_outlives_kill_9() {
    const DIR: &str = "CHAPERONE_TEST_SPEND_IN";
    if let Some(dir) = std::env::var_os(DIR) {
        let store = Store::embedded(dir.as_ref(), Clock::manual(START)).unwrap();
        loop {
            spend(&store, 1).await.unwrap();
            println!("acknowledged");
        }
    }
    let (dir, mut before) = (TempDir::new().unwrap(), 0);
    for wanted in [1, 300, 2000] {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["all_that_was_acknowledged_outlives_kill_9", "--nocapture"])
            .env(DIR, dir.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut said = lines.filter(|line| line.ends_with("acknowledged"));
        assert_eq!(said.by_ref().take(wanted).count(), wanted);
        child.kill().unwrap();
        let acknowledged = before + (wanted + said.count()) as u64;
        child.wait().unwrap();
        before = spent(&open(&dir)).await;
        assert!((acknowledged..=acknowledged + 1).contains(&before), "{before} of {acknowledged}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn damage_anywhere_leaves_exactly_the_frames_before_it(
        bodies in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..40), 1..8),
        place: prop::sample::Index,
        flip in prop::option::of(1..=255u8),
    ) {
        let (mut bytes, mut ends) = (Vec::new(), Vec::new());
        for body in &bodies {
            frame::write(&mut bytes, Topic::Hits, body);
            ends.push(bytes.len());
        }
        let place = place.index(bytes.len());
        match flip {
            Some(bits) => bytes[place] ^= bits,
            None => bytes.truncate(place),
        }
        let (mut input, mut content, mut read) = (bytes.as_slice(), Vec::new(), Vec::new());
        while frame::read(&mut input, &mut content).unwrap() {
            read.push(content[1..].to_vec());
        }
        prop_assert_eq!(&read, &bodies[..ends.partition_point(|end| *end <= place)]);
    }
}
