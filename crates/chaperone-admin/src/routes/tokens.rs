//! Session tokens, the tokens that are out, and the keys that sign them.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use chaperone_engine::{SessionRequest, SessionToken};
use serde::Deserialize;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::{Change, Time};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/sessions", post(issue_session))
        .route("/admin/tokens/introspect", post(introspect))
        .route("/admin/tokens/revoke", post(revoke))
        .route("/admin/signing-keys", get(signing_keys))
        .route("/admin/signing-keys/rotate", post(rotate))
}

/// A misspelt field is refused, as it would start a new session.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Issue {
    agent_id: String,
    session: Option<String>,
    user: Option<String>,
    expires_in: Option<Time>,
}

async fn issue_session(
    State(admin): State<Arc<Admin>>,
    Change(by, Issue { agent_id, session, user, expires_in }): Change<Issue>,
) -> Answer<SessionToken> {
    let request =
        SessionRequest { agent_id, session, user, lifetime: expires_in.map(|time| time.0) };
    Ok(Json(admin.engine.issue_session(&by, request).await?))
}

#[derive(Deserialize)]
struct Named {
    token: String,
}

async fn introspect(State(admin): State<Arc<Admin>>, Change(_, named): Change<Named>) -> Answer {
    let claims = admin.engine.introspect(&named.token).await;
    claims.map(Json).map_err(|outage| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, outage.reason))
}

async fn revoke(State(admin): State<Arc<Admin>>, Change(by, named): Change<Named>) -> Answer {
    let id = admin.engine.revoke_token(&by, &named.token).await?;
    Ok(Json(json!({"token_id": id, "revoked": true})))
}

async fn signing_keys(State(admin): State<Arc<Admin>>) -> Answer {
    Ok(Json(json!({"keys": admin.engine.signing_keys().await?})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rotate {
    grace: Option<Time>,
}

async fn rotate(State(admin): State<Arc<Admin>>, Change(by, rotate): Change<Rotate>) -> Answer {
    let keys = admin.engine.rotate_signing_key(&by, rotate.grace.map(|time| time.0)).await?;
    Ok(Json(json!({"keys": keys})))
}
