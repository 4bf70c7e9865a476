//! The health of the upstreams' addresses.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::get;
use serde_json::{Value, json};

use super::Routes;
use crate::Admin;

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/upstreams", get(list))
}

async fn list(State(admin): State<Arc<Admin>>) -> Json<Value> {
    Json(json!({"addresses": admin.engine.addresses()}))
}
