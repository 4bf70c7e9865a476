//! Records in Redis: a hash for each, and two indexes for each table, under the table's hash tag.

use std::sync::LazyLock;

use chaperone_call::Timestamp;

use super::Record;
use crate::StoreError;
use crate::link::{Invocation, Link, Script};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("records.lua")));

pub(super) async fn get(link: &Link, table: &str, key: &str) -> Result<Option<Record>, StoreError> {
    let found: Option<(u64, String)> = link.run(&prepare(link, "get", table, key)).await?;
    Ok(found.map(|(version, value)| Record { key: key.to_owned(), value, version }))
}

pub(super) async fn put(
    link: &Link,
    table: &str,
    key: &str,
    value: &str,
    expires: Timestamp,
    expect: Option<u64>,
) -> Result<bool, StoreError> {
    let mut call = prepare(link, "put", table, key);
    call.arg(value).arg(expires.0).arg(expect.map(|v| v.to_string()).unwrap_or_default());
    link.run(&call).await
}

pub(super) async fn delete(link: &Link, table: &str, key: &str) -> Result<(), StoreError> {
    link.run(&prepare(link, "delete", table, key)).await
}

/// Reads in pages, so that a long list does not hold up the calls that share the connection.
pub(super) async fn list(
    link: &Link,
    table: &str,
    limit: usize,
) -> Result<Vec<Record>, StoreError> {
    let mut records = Vec::new();
    let mut below = u64::MAX;
    while below > 0 && records.len() < limit {
        let mut call = prepare(link, "list", table, "");
        call.arg(below).arg(limit - records.len());
        let (next, page): (u64, Vec<(String, u64, String)>) = link.run(&call).await?;
        records.extend(page.into_iter().map(|(key, version, value)| Record {
            key,
            value,
            version,
        }));
        below = next;
    }
    Ok(records)
}

fn prepare(link: &Link, command: &str, table: &str, key: &str) -> Invocation<'static> {
    let mut call = link.prepare(&SCRIPT, command);
    call.key(link.key("table", table, "by-version"))
        .key(link.key("table", table, "by-expiry"))
        .key(link.key("table", table, "last-version"))
        .key(link.key("table", table, format_args!("record:{key}")))
        .arg(key);
    call
}
