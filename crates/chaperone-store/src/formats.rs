//! Stores that format 1 wrote, which every later build must open. The fixtures never change.

use std::fs;
use std::path::{Path, PathBuf};

use chaperone_call::Clock;
use tempfile::TempDir;

use crate::testing::{MINUTE, RedisServer, START, spend, spent};
use crate::*;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name)
}

fn copy_of(name: &str) -> TempDir {
    let dir = TempDir::new().unwrap();
    for file in fs::read_dir(fixture(name)).unwrap().map(Result::unwrap) {
        fs::write(dir.path().join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    dir
}

#[tokio::test]
async fn a_database_and_a_journal_of_format_1_open() {
    let dir = copy_of("embedded-1");
    holds_the_sample(&Store::embedded(dir.path(), Clock::manual(START)).unwrap()).await;
}

#[tokio::test]
async fn a_session_of_format_1_opens_from_the_database_and_the_journal() {
    let dir = copy_of("embedded-sessions-1");
    holds_the_session(&Store::embedded(dir.path(), Clock::manual(START)).unwrap()).await;
}

/// Each line is a hash's key, a field, and its value in hex.
#[tokio::test]
async fn a_session_of_format_1_opens_in_redis() {
    let server = RedisServer::start(&[]);
    let mut connection = redis::Client::open(server.url()).unwrap().get_connection().unwrap();
    for line in fs::read_to_string(fixture("redis-sessions-1.jsonl")).unwrap().lines() {
        let [key, field, value]: [String; 3] = serde_json::from_str(line).unwrap();
        let value = hex::decode(value).unwrap();
        redis::cmd("HSET").arg(key).arg(field).arg(value).exec(&mut connection).unwrap();
    }
    holds_the_session(&Store::redis(server.url(), Clock::manual(START)).await.unwrap()).await;
}

#[test]
fn a_node_file_of_format_1_opens_and_a_newer_one_is_refused() {
    let node = node::Node::open(Some(fixture("node-1.json"))).unwrap();
    assert!(node.name.ends_with("-1a2b3c") && node.founded() == 1_800_000_000_000_000);
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("node.json"), r#"{"version": 2}"#).unwrap();
    let newer = node::Node::open(Some(dir.path().join("node.json")));
    assert!(matches!(newer, Err(StoreError::NewerFormat { found: 2, .. })));
}

async fn holds_the_session(store: &Store) {
    crate::sessions::tests::assert_story(store).await;
    assert!(!store.session("bot", "s1").await.unwrap().may_have_forgotten());
    assert!(!store.session("bot", "s2").await.unwrap().is_exposed());
}

#[tokio::test]
async fn redis_keys_of_format_1_open() {
    let server = RedisServer::start(&[]);
    for line in fs::read_to_string(fixture("redis-1.jsonl")).unwrap().lines() {
        let words: Vec<String> = serde_json::from_str(line).unwrap();
        server.command::<()>(&words.iter().map(String::as_str).collect::<Vec<_>>());
    }
    holds_the_sample(&Store::redis(&server.url(), Clock::manual(START)).await.unwrap()).await;
}

async fn holds_the_sample(store: &Store) {
    assert_eq!(spent(store).await, 12);
    assert_eq!(store.used("bot", "tokens", MINUTE).await.unwrap(), 40);
    assert_eq!(store.used("192.0.2.1", "sign-in", MINUTE).await.unwrap(), 0);
    spend(store, 1).await.unwrap();
    assert_eq!(spent(store).await, 13);

    let [record] = &store.records("approvals", 9).await.unwrap()[..] else { panic!() };
    assert_eq!((&*record.key, &*record.value), ("a1", "pending"));
    let approve = store.put_record("approvals", "a1", "approved", START, Some(record.version));
    assert!(approve.await.unwrap());

    let (roster, later) = (store.roster().unwrap(), START.plus(MINUTE));
    assert_eq!(roster.get::<IssuedKey>("ab12").unwrap().expires_at, Some(later));
    assert_eq!(roster.get::<Freeze>("*").unwrap().reason, "drill");
    assert_eq!(roster.get::<Revocation>("t1").unwrap().expires_at, later);
    assert_eq!(roster.get::<Lockout>("192.0.2.1").unwrap().until, later);
    assert_eq!(roster.get::<SigningKey>("s1").unwrap().private_key, "not a key");
    assert_eq!(roster.get::<VaultSecret>("vendor").unwrap().previous.as_deref(), Some("old"));
    assert_eq!(roster.get::<ToolPin>("tools.send").unwrap().digest, "cd34");
}
