//! What the proxy is doing.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::routing::get;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Routes;
use crate::error::Answer;
use crate::input::{Filter, Time};
use crate::search::{self, Fields, Outcome};
use crate::series::Overview;
use crate::{Admin, Reload, fleet};

const DEFAULT_EVENTS: usize = 50;
const DEFAULT_RANGE: Duration = Duration::from_secs(300);

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/stats", get(stats))
        .route("/events", get(events))
        .route("/admin/overview", get(overview))
        .route("/admin/nodes", get(nodes))
}

/// Anyone may ask, so it says that a reload failed and leaves the cause to `/stats`.
pub(super) async fn health(State(admin): State<Arc<Admin>>) -> Json<Value> {
    Json(json!({
        "status": "healthy",
        "version": env!("CARGO_PKG_VERSION"),
        "uptime_seconds": admin.started.elapsed().as_secs(),
        "reload_failed": admin.last_reload.lock().as_ref().is_some_and(|last| !last.reloaded),
    }))
}

#[derive(Serialize)]
struct Stats {
    #[serde(flatten)]
    totals: Value,
    /// Redis is away, so the other nodes are left out.
    partial: bool,
    shadow: chaperone_engine::ShadowStatus,
    recording: Option<chaperone_engine::RecordingStatus>,
    policy_version: String,
    last_reload: Option<Reload>,
}

async fn stats(State(admin): State<Arc<Admin>>) -> Json<Stats> {
    let (totals, is_whole) = admin.fleet_totals().await;
    Json(Stats {
        totals,
        partial: !is_whole,
        shadow: admin.engine.shadow_status(),
        recording: admin.engine.recording_status(),
        policy_version: admin.engine.config().version.clone(),
        last_reload: admin.last_reload.lock().clone(),
    })
}

async fn nodes(State(admin): State<Arc<Admin>>) -> Answer {
    let (nodes, now) = (admin.nodes().await?, admin.engine.clock().now());
    let show = |report: &fleet::reports::Report| {
        json!({
            "node": report.node,
            "status": report.status(now),
            "version": report.version,
            "policy_version": report.policy_version,
            "reload_failed": report.reload_failed,
            "started_at": report.started_at,
            "seen_at": report.seen_at,
            "total_requests": report.totals.get("total_requests"),
            "blocked": report.totals.get("blocked"),
        })
    };
    let nodes: Vec<_> = nodes.iter().map(show).collect();
    Ok(Json(json!({"this": admin.engine.store().node(), "nodes": nodes})))
}

#[derive(Deserialize)]
struct Period {
    range: Option<Time>,
}

async fn overview(
    State(admin): State<Arc<Admin>>,
    Filter(period): Filter<Period>,
) -> Json<Overview> {
    let range = period.range.map_or(DEFAULT_RANGE, |time| time.0);
    let mut series = admin.series.lock();
    series.sample(&admin.engine);
    Json(series.overview(range, admin.started.elapsed(), admin.engine.clock().now()))
}

#[derive(Deserialize)]
struct Wanted {
    limit: Option<usize>,
    agent_id: Option<String>,
    allowed: Option<bool>,
    blocked_by: Option<String>,
    outcome: Option<Outcome>,
    shadow: Option<bool>,
    q: Option<String>,
}

/// Raw, so that a number in an event's params is not rounded on its way.
#[derive(Serialize)]
struct Events {
    events: Vec<Box<RawValue>>,
}

async fn events(State(admin): State<Arc<Admin>>, Filter(wanted): Filter<Wanted>) -> Answer<Events> {
    let Wanted { limit, agent_id, allowed, blocked_by, outcome, shadow, q } = wanted;
    let (limit, text) =
        (limit.unwrap_or(DEFAULT_EVENTS), q.map(|q| search::any_of(&[&q])).transpose()?);
    let is_filtered = agent_id.is_some()
        || allowed.is_some()
        || blocked_by.is_some()
        || outcome.is_some()
        || shadow.is_some()
        || text.is_some();
    let matches = |event: Fields<'_>| {
        (agent_id.is_none() || agent_id == event.agent_id)
            && (allowed.is_none() || allowed == event.allowed)
            && (blocked_by.is_none() || blocked_by == event.blocked_by)
            && (outcome.is_none() || outcome == event.outcome())
            && shadow.is_none_or(|wanted| wanted == event.shadow.is_some())
            && text.as_ref().is_none_or(|text| event.mentions(text))
    };
    let (lines, _) =
        fleet::events::latest(&admin.engine, if is_filtered { usize::MAX } else { limit }).await;
    let kept = lines.into_iter().filter(|line| Fields::of(line).is_some_and(matches)).take(limit);
    Ok(Json(Events { events: kept.filter_map(|line| RawValue::from_string(line).ok()).collect() }))
}
