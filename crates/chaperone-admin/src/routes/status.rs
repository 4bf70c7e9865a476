//! What the proxy is doing.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::routing::get;
use chaperone_engine::Totals;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Routes;
use crate::input::{Filter, Time};
use crate::series::Overview;
use crate::{Admin, Reload};

const DEFAULT_EVENTS: usize = 50;
const DEFAULT_RANGE: Duration = Duration::from_secs(300);

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/stats", get(stats))
        .route("/events", get(events))
        .route("/admin/overview", get(overview))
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
    totals: Totals,
    shadow: chaperone_engine::ShadowStatus,
    policy_version: String,
    last_reload: Option<Reload>,
}

async fn stats(State(admin): State<Arc<Admin>>) -> Json<Stats> {
    Json(Stats {
        totals: admin.engine.totals(),
        shadow: admin.engine.shadow_status(),
        policy_version: admin.engine.config().version.clone(),
        last_reload: admin.last_reload.lock().clone(),
    })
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
}

/// Raw, so that a number in an event's params is not rounded on its way.
#[derive(Serialize)]
struct Events {
    events: Vec<Box<RawValue>>,
}

async fn events(State(admin): State<Arc<Admin>>, Filter(wanted): Filter<Wanted>) -> Json<Events> {
    let limit = wanted.limit.unwrap_or(DEFAULT_EVENTS);
    let is_filtered = wanted.agent_id.is_some() || wanted.allowed.is_some();
    let lines = admin.engine.events(if is_filtered { usize::MAX } else { limit });
    let kept = lines.into_iter().filter(|line| wanted.matches(line)).take(limit);
    Json(Events { events: kept.filter_map(|line| RawValue::from_string(line).ok()).collect() })
}

impl Wanted {
    fn matches(&self, line: &str) -> bool {
        #[derive(Deserialize)]
        struct Event {
            agent_id: String,
            allowed: bool,
        }
        serde_json::from_str(line).is_ok_and(|event: Event| {
            self.agent_id.as_ref().is_none_or(|id| *id == event.agent_id)
                && self.allowed.is_none_or(|allowed| allowed == event.allowed)
        })
    }
}
