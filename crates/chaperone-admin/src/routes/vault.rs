//! The vault. A secret goes in here, and no route gives it back.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::routing::{get, post, put};
use chaperone_engine::VaultEntry;
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::error::Answer;
use crate::input::{Change, Id, Time};

const DEFAULT_GRACE: Duration = Duration::from_secs(3600);

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/vault", get(list))
        .route("/admin/vault/{name}", put(set).delete(delete))
        .route("/admin/vault/{name}/rotate", post(rotate))
}

async fn list(State(admin): State<Arc<Admin>>) -> Answer {
    Ok(Json(json!({"secrets": admin.engine.secrets().await?})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Set {
    value: SecretString,
}

async fn set(
    State(admin): State<Arc<Admin>>,
    Id(name): Id,
    Change(by, set): Change<Set>,
) -> Answer<VaultEntry> {
    Ok(Json(admin.engine.set_secret(&by, &name, &set.value).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rotate {
    value: SecretString,
    grace: Option<Time>,
}

async fn rotate(
    State(admin): State<Arc<Admin>>,
    Id(name): Id,
    Change(by, rotate): Change<Rotate>,
) -> Answer<VaultEntry> {
    let grace = rotate.grace.map_or(DEFAULT_GRACE, |time| time.0);
    Ok(Json(admin.engine.rotate_secret(&by, &name, &rotate.value, grace).await?))
}

async fn delete(State(admin): State<Arc<Admin>>, Id(name): Id, Change(by, _): Change) -> Answer {
    admin.engine.delete_secret(&by, &name).await?;
    Ok(Json(json!({"name": name, "deleted": true})))
}
