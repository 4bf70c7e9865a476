//! The copies of the audit log: how they are doing, searching them, and erasing a user.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use chaperone_sinks::{Erased, FleetSearch};
use serde::Deserialize;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::Change;
use crate::search::{Found, Outcome, Search};

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/sinks", get(list)).route("/admin/erase", post(erase))
}

/// The id is in the body, because paths end up in the logs of load balancers.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Whom {
    user: String,
}

async fn list(State(admin): State<Arc<Admin>>) -> Answer {
    Ok(Json(json!({"log": admin.sinks.log_name(), "sinks": admin.sinks.statuses()})))
}

async fn erase(State(admin): State<Arc<Admin>>, Change(by, whom): Change<Whom>) -> Answer<Erased> {
    if whom.user.is_empty() {
        return Err(ApiError::invalid("`user` cannot be empty"));
    }
    // A task of its own, so that it does not stop halfway when the client leaves.
    let erasing = tokio::spawn(async move { admin.sinks.erase(&by, &whom.user).await });
    let erased = erasing.await.unwrap_or_else(|stopped| Err(stopped.into()));
    erased.map(Json).map_err(|error| unavailable(format!("the erasure is not complete: {error}")))
}

pub(super) async fn search_fleet(admin: &Admin, search: Search, limit: usize) -> Answer<Found> {
    if search.after.is_some() {
        return Err(ApiError::invalid("`after` is a `seq` of one log; with `fleet`, use `since`"));
    }
    search.clues()?;
    let outcome = search.outcome.map(|outcome| match outcome {
        Outcome::Allowed => "allowed",
        Outcome::Held => "held",
        Outcome::Refused => "refused",
    });
    let search = FleetSearch {
        kind: search.kind,
        agent_id: search.agent_id,
        session: search.session,
        request_id: search.request_id,
        endpoint: search.endpoint,
        blocked_by: search.blocked_by,
        outcome,
        shadow: search.shadow,
        text: search.q,
        since: search.since,
        until: search.until,
        before: search.before,
        limit,
    };
    let _turn = admin.search_turn.lock().await;
    match admin.sinks.search(&search).await {
        Ok(Some(page)) => Ok(Json(Found { records: page.records, next_before: page.next_before })),
        Ok(None) => Err(ApiError::invalid("searching the fleet needs `sinks.postgres`")),
        Err(error) => Err(unavailable(format!("PostgreSQL cannot be searched: {error}"))),
    }
}

fn unavailable(message: String) -> ApiError {
    ApiError::new(StatusCode::SERVICE_UNAVAILABLE, message)
}
