//! What each node says of itself, and what that adds up to. Every run of a node has a report of its
//! own, which outlasts it by a day, so that a restart takes nothing off the totals.

use std::cmp::Reverse;
use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_policy::Usd;
use chaperone_store::StoreError;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::Admin;

const TABLE: &str = "nodes";
const FORMAT: u32 = 1;
const KEPT: Duration = Duration::from_secs(86_400);
const SILENT_AFTER: Duration = Duration::from_secs(5);
const MAX_REPORTS: usize = 256;
/// In one report. What the others spent is still in its sums.
const MAX_AGENTS: usize = 1000;

#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    format: u32,
    pub node: String,
    pub version: String,
    pub policy_version: String,
    pub reload_failed: bool,
    pub started_at: Timestamp,
    pub seen_at: Timestamp,
    has_stopped: bool,
    /// As JSON, so that a figure which only a newer node counts is added up too.
    pub totals: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    Running,
    /// It has not said that it stopped: it was killed, or is cut off from Redis.
    Silent,
    Stopped,
}

impl Admin {
    pub(super) async fn publish_report(
        &self,
        node: &str,
        has_stopped: bool,
    ) -> Result<(), StoreError> {
        let mut report = Report { has_stopped, ..self.own_report(node) };
        if let Some(Value::Object(agents)) = report.totals.get_mut("spent_by_agent") {
            *agents = std::mem::take(agents).into_iter().take(MAX_AGENTS).collect();
        }
        let (store, text) = (self.engine.store(), json!(report).to_string());
        let version = store.record(TABLE, &self.run).await?.map(|record| record.version);
        store
            .put_record(TABLE, &self.run, &text, report.seen_at.plus(KEPT), version)
            .await
            .map(drop)
    }

    /// Of the other runs, the most recently heard of first.
    async fn other_reports(&self) -> Result<Vec<Report>, StoreError> {
        if self.engine.store().node().is_none() {
            return Ok(Vec::new());
        }
        let records = self.engine.store().records(TABLE, MAX_REPORTS).await?;
        let others = records.iter().filter(|record| record.key != self.run);
        Ok(others.filter_map(|record| Report::read(&record.value)).collect())
    }

    /// The latest run of each node, this one's first.
    pub(crate) async fn nodes(&self) -> Result<Vec<Report>, StoreError> {
        let (mut nodes, now) = (self.other_reports().await?, self.engine.clock().now());
        let own = self.own_report(self.engine.store().node().unwrap_or("local"));
        nodes.retain(|report| report.node != own.node || !self.is_serving());
        nodes.sort_by_key(|report| (report.node.clone(), Reverse(report.started_at)));
        nodes.dedup_by(|one, other| one.node == other.node);
        nodes.sort_by_key(|report| report.status(now));
        Ok(self.is_serving().then_some(own).into_iter().chain(nodes).collect())
    }

    /// The totals of all runs, and whether they are: while Redis is away, they are this node's alone.
    pub(crate) async fn fleet_totals(&self) -> (Value, bool) {
        let others = self.other_reports().await;
        let mut totals = json!(self.engine.totals());
        others.iter().flatten().for_each(|report| add(&mut totals, &report.totals));
        let figure = |name| totals.get(name).and_then(Value::as_u64).unwrap_or(0);
        let rate = chaperone_engine::block_rate(figure("blocked"), figure("total_requests"));
        if let Some(stated) = totals.get_mut("block_rate") {
            *stated = rate.into();
        }
        (totals, others.is_ok())
    }

    fn own_report(&self, node: &str) -> Report {
        let seen_at = self.engine.clock().now();
        Report {
            format: FORMAT,
            node: node.into(),
            version: env!("CARGO_PKG_VERSION").into(),
            policy_version: self.engine.config().version.clone(),
            reload_failed: self.last_reload.lock().as_ref().is_some_and(|last| !last.reloaded),
            started_at: Timestamp(
                seen_at.0.saturating_sub(self.started.elapsed().as_millis() as u64),
            ),
            seen_at,
            has_stopped: false,
            totals: json!(self.engine.totals()),
        }
    }

    /// A command that finds no proxy answers itself, from a config that has no policy.
    fn is_serving(&self) -> bool {
        !self.engine.config().version.is_empty()
    }
}

impl Report {
    /// One of a newer format is passed over, so that a fleet can be upgraded node by node.
    pub(super) fn read(text: &str) -> Option<Self> {
        serde_json::from_str(text).ok().filter(|report: &Self| report.format <= FORMAT)
    }

    pub fn status(&self, now: Timestamp) -> Status {
        match now.since(self.seen_at) {
            _ if self.has_stopped => Status::Stopped,
            silence if silence > SILENT_AFTER => Status::Silent,
            _ => Status::Running,
        }
    }
}

/// Adds counts, and dollars, which are text, at any depth.
pub(super) fn add(sum: &mut Value, more: &Value) {
    match (sum, more) {
        (Value::Object(sum), Value::Object(more)) => {
            more.iter().for_each(|(name, more)| add(sum.entry(name).or_insert(Value::Null), more));
        }
        (Value::Number(sum), Value::Number(more)) => {
            if let Some((one, other)) = sum.as_u64().zip(more.as_u64()) {
                *sum = one.saturating_add(other).into();
            }
        }
        (Value::String(sum), Value::String(more)) => {
            if let (Ok(Usd(one)), Ok(Usd(other))) = (sum.parse(), more.parse()) {
                *sum = Usd(one.saturating_add(other)).to_string();
            }
        }
        (sum @ Value::Null, more) => *sum = more.clone(),
        _ => {}
    }
}
