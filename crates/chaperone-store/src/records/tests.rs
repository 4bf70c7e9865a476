use tokio::task::JoinSet;

use super::*;
use crate::testing::{Bed, MINUTE, START, on_both_sides};

on_both_sides!(
    a_write_needs_the_version_that_was_read,
    an_expired_record_is_absent,
    a_version_is_not_used_again_after_a_delete,
    one_of_many_racing_writers_wins,
    a_table_is_listed_newest_first_and_outlives_the_process,
    the_largest_records_are_kept_whole_and_a_larger_one_is_refused,
);

async fn put(store: &Store, key: &str, value: &str, expect: Option<u64>) -> bool {
    store.put_record("approvals", key, value, START.plus(MINUTE), expect).await.unwrap()
}

async fn get(store: &Store, key: &str) -> Option<Record> {
    store.record("approvals", key).await.unwrap()
}

async fn keys(store: &Store, limit: usize) -> Vec<String> {
    let records = store.records("approvals", limit).await.unwrap();
    records.into_iter().map(|record| record.key).collect()
}

async fn a_write_needs_the_version_that_was_read(bed: Bed) {
    assert!(!put(&bed.store, "a", "pending", Some(1)).await);
    assert!(put(&bed.store, "a", "pending", None).await);
    assert!(!put(&bed.store, "a", "other", None).await);
    let read = get(&bed.store, "a").await.unwrap();
    assert!(put(&bed.store, "a", "approved", Some(read.version)).await);
    assert!(!put(&bed.store, "a", "denied", Some(read.version)).await);
    assert_eq!(get(&bed.store, "a").await.unwrap().value, "approved");
    assert_eq!(bed.store.record("users", "a").await.unwrap(), None);
}

async fn an_expired_record_is_absent(bed: Bed) {
    let never = Timestamp(u64::MAX);
    bed.store.put_record("approvals", "lasting", "", never, None).await.unwrap();
    put(&bed.store, "a", "pending", None).await;
    let version = get(&bed.store, "a").await.unwrap().version;
    bed.clock.advance(MINUTE);
    assert_eq!(get(&bed.store, "a").await, None);
    assert_eq!(keys(&bed.store, 1).await, ["lasting"]);
    assert!(!put(&bed.store, "a", "approved", Some(version)).await);
    assert!(bed.store.put_record("approvals", "a", "again", never, None).await.unwrap());
    assert_eq!(keys(&bed.store, 9).await, ["a", "lasting"]);
}

async fn a_version_is_not_used_again_after_a_delete(bed: Bed) {
    put(&bed.store, "a", "first", None).await;
    let version = get(&bed.store, "a").await.unwrap().version;
    bed.store.delete_record("approvals", "a").await.unwrap();
    assert!(keys(&bed.store, 9).await.is_empty());
    let bed = bed.reopened().await;
    assert!(put(&bed.store, "a", "second", None).await);
    assert!(!put(&bed.store, "a", "late", Some(version)).await);
}

async fn one_of_many_racing_writers_wins(bed: Bed) {
    put(&bed.store, "a", "approved", None).await;
    let version = get(&bed.store, "a").await.unwrap().version;
    let nodes = [bed.store.clone(), bed.second_node().await];
    let racers = nodes.into_iter().cycle().take(40);
    let race: JoinSet<_> =
        racers.map(|store| async move { put(&store, "a", "used", Some(version)).await }).collect();
    assert_eq!(race.join_all().await.into_iter().filter(|won| *won).count(), 1);
}

async fn a_table_is_listed_newest_first_and_outlives_the_process(bed: Bed) {
    for key in 0..450 {
        put(&bed.store, &key.to_string(), "pending", None).await;
    }
    let version = get(&bed.store, "0").await.unwrap().version;
    put(&bed.store, "0", "approved", Some(version)).await;
    let bed = bed.reopened().await;
    let expected: Vec<_> = [0].into_iter().chain((1..450).rev()).map(|k| k.to_string()).collect();
    assert_eq!(keys(&bed.store, usize::MAX).await, expected);
    assert_eq!(keys(&bed.store, 250).await, expected[..250]);
    assert!(keys(&bed.store, 0).await.is_empty());
}

async fn the_largest_records_are_kept_whole_and_a_larger_one_is_refused(bed: Bed) {
    let value = "é\0\n".repeat(MAX_RECORD_BYTES / 4);
    for key in ["a", "b", "c", "d", "e", "f"] {
        put(&bed.store, key, &value, None).await;
    }
    let listed = bed.store.records("approvals", 9).await.unwrap();
    assert_eq!(listed.iter().filter(|record| record.value == value).count(), 6);
    let larger = bed.store.put_record("approvals", "g", &(value + "!"), START, None).await;
    assert_eq!(larger.unwrap_err().to_string(), "the record is larger than 262144 bytes");
}
