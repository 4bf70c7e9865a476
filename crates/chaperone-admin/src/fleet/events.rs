//! The latest decisions of all nodes. The other nodes' are read from Redis only when they are asked for.

use std::collections::BTreeMap;
use std::time::Duration;

use chaperone_audit::Stored;
use chaperone_call::Timestamp;
use chaperone_engine::Engine;
use chaperone_store::Feed;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::feed::Seen;

pub(crate) const EVENTS: Feed =
    Feed { name: "events", length: 4000, kept: Duration::from_secs(86_400) };

/// A node that decides more between two batches publishes the latest.
const MAX_BATCH: usize = 500;
const MAX_BATCH_BYTES: usize = 1 << 20;
pub(super) const MAX_EVENT_BYTES: usize = 16 << 10;
/// As many as a node keeps of its own.
const MAX_LATEST: usize = 1000;

/// Newest first, and how far they go. While Redis is away, this node's alone.
pub(crate) async fn latest(engine: &Engine, limit: usize) -> (Vec<String>, Seen) {
    let limit = limit.min(MAX_LATEST);
    let others = engine.store().latest_posts(EVENTS, limit).await.ok();
    let own = engine.events(limit);
    let seen = Seen {
        own: own.first().map_or(0, |line| seq_of(line)),
        others: others.as_ref().map_or(0, |read| read.reached),
    };
    let Some(node) = engine.store().node() else { return (own, seen) };
    let others = others.into_iter().flat_map(|read| read.posts).map(|(_, event)| event);
    let mut all: Vec<_> = own.iter().map(|line| of_node(line, node)).chain(others).collect();
    all.sort_by_cached_key(|event| std::cmp::Reverse(label(event).map(|label| label.timestamp)));
    all.truncate(limit);
    (all, seen)
}

/// Another node's decision, if the feed still has it.
pub(crate) async fn find(engine: &Engine, node: &str, seq: u64) -> Option<String> {
    let posts = engine.store().latest_posts(EVENTS, EVENTS.length).await.ok()?.posts;
    let is_wanted =
        |event: &String| label(event).is_some_and(|label| (&*label.node, label.seq) == (node, seq));
    posts.into_iter().map(|(_, event)| event).find(is_wanted)
}

pub(super) fn newest_seq(engine: &Engine) -> u64 {
    engine.events(1).first().map_or(0, |line| seq_of(line))
}

/// The decisions after `published`, oldest first, and the `seq` of the last.
pub(super) fn batch(engine: &Engine, node: &str, published: u64) -> (Vec<String>, u64) {
    if newest_seq(engine) <= published {
        return (Vec::new(), published);
    }
    let lines = engine.events(MAX_BATCH);
    let mut bytes = 0;
    let news = lines.iter().take_while(|line| seq_of(line) > published);
    let events = news.filter_map(|line| shortened(of_node(line, node))).take_while(|event| {
        bytes += event.len();
        bytes <= MAX_BATCH_BYTES
    });
    let mut batch: Vec<_> = events.collect();
    batch.reverse();
    (batch, lines.first().map_or(published, |line| seq_of(line)))
}

/// The record, with the name of the node whose log has it.
pub(crate) fn of_node(line: &str, node: &str) -> String {
    format!(
        r#"{{"node":{},{}"#,
        serde_json::Value::from(node),
        line.strip_prefix('{').unwrap_or(line)
    )
}

/// An event that is too large travels without its params.
pub(super) fn shortened(event: String) -> Option<String> {
    if event.len() <= MAX_EVENT_BYTES {
        return Some(event);
    }
    let mut fields: BTreeMap<String, &RawValue> = serde_json::from_str(&event).ok()?;
    fields.insert("params".into(), RawValue::NULL);
    serde_json::to_string(&fields).ok().filter(|event| event.len() <= MAX_EVENT_BYTES)
}

#[derive(Deserialize)]
struct Label {
    node: String,
    seq: u64,
    timestamp: Timestamp,
}

fn label(event: &str) -> Option<Label> {
    serde_json::from_str(event).ok()
}

fn seq_of(line: &str) -> u64 {
    Stored::read(line.as_bytes()).map_or(0, |record| record.seq)
}
