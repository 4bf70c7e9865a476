//! Agents that are made at run time.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::{delete, get};
use chaperone_engine::NewUser;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Routes;
use crate::Admin;
use crate::error::Answer;
use crate::input::{Change, Id};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/users", get(list).post(add))
        .route("/admin/users/{id}", delete(remove))
}

/// An unknown field is refused, as it may be a limit that the user would not get.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Add {
    name: String,
    #[serde(default)]
    roles: Vec<String>,
    owner: Option<String>,
    rate: Option<Value>,
    budget: Option<Value>,
}

async fn add(State(admin): State<Arc<Admin>>, Change(by, user): Change<Add>) -> Answer<NewUser> {
    let limits = [("rate", user.rate), ("budget", user.budget)].into_iter();
    let limits = limits.filter_map(|(name, limit)| Some((name.into(), limit?))).collect();
    Ok(Json(admin.engine.add_user(&by, user.name, user.roles, user.owner, limits).await?))
}

async fn list(State(admin): State<Arc<Admin>>) -> Answer {
    Ok(Json(json!({"users": admin.engine.users().await?})))
}

async fn remove(State(admin): State<Arc<Admin>>, Id(id): Id, Change(by, _): Change) -> Answer {
    admin.engine.remove_user(&by, &id).await?;
    Ok(Json(json!({"user_id": id, "deleted": true})))
}
