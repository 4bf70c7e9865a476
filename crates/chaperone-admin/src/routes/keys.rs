//! Keys that are issued at run time.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::routing::{delete, get, post};
use chaperone_engine::NewKey;
use serde::Deserialize;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::{Change, Filter, Id, Time};

const DEFAULT_GRACE: Duration = Duration::from_secs(3600);

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/agents/{id}/keys", post(issue))
        .route("/admin/keys", get(list))
        .route("/admin/keys/{id}", delete(revoke))
        .route("/admin/keys/{id}/rotate", post(rotate))
}

/// A misspelt field is refused, as it would give a key that never expires.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Issue {
    expires_in: Option<Time>,
}

async fn issue(
    State(admin): State<Arc<Admin>>,
    Id(agent): Id,
    Change(by, issue): Change<Issue>,
) -> Answer<NewKey> {
    let lifetime = issue.expires_in.map(|time| time.0);
    if lifetime == Some(Duration::ZERO) {
        return Err(ApiError::invalid("`expires_in` is zero; leave it out for a key that lasts"));
    }
    Ok(Json(admin.engine.issue_key(&by, &agent, lifetime).await?))
}

#[derive(Deserialize)]
struct Wanted {
    agent_id: Option<String>,
}

async fn list(State(admin): State<Arc<Admin>>, Filter(wanted): Filter<Wanted>) -> Answer {
    let now = admin.engine.clock().now();
    let mut keys = admin.engine.keys().await?;
    keys.retain(|key| wanted.agent_id.as_ref().is_none_or(|id| *id == key.agent));
    let shown = keys.iter().map(|key| {
        json!({
            "key_id": key.key_id,
            "agent_id": key.agent,
            "created_at": key.created_at,
            "expires_at": key.expires_at,
            "expired": key.expires_at.is_some_and(|at| at <= now),
        })
    });
    Ok(Json(json!({"keys": shown.collect::<Vec<_>>()})))
}

async fn revoke(State(admin): State<Arc<Admin>>, Id(id): Id, Change(by, _): Change) -> Answer {
    admin.engine.revoke_key(&by, &id).await?;
    Ok(Json(json!({"key_id": id, "revoked": true})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rotate {
    grace: Option<Time>,
}

async fn rotate(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Change(by, rotate): Change<Rotate>,
) -> Answer<NewKey> {
    let grace = rotate.grace.map_or(DEFAULT_GRACE, |time| time.0);
    Ok(Json(admin.engine.rotate_key(&by, &id, grace).await?))
}
