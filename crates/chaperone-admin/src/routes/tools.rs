//! The pinned definitions of MCP tools.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::{get, post};
use chaperone_engine::PinnedTool;
use serde::{Deserialize, Serialize};

use super::Routes;
use crate::Admin;
use crate::error::Answer;
use crate::input::{Change, Id};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/tools", get(list))
        .route("/admin/tools/{operation}/accept", post(accept))
}

#[derive(Serialize)]
struct Listed {
    tools: Vec<PinnedTool>,
}

/// A misspelt `digest` must not accept whatever is waiting.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Accepted {
    digest: Option<String>,
}

async fn list(State(admin): State<Arc<Admin>>) -> Answer<Listed> {
    Ok(Json(Listed { tools: admin.engine.pinned_tools().await? }))
}

async fn accept(
    State(admin): State<Arc<Admin>>,
    Id(operation): Id,
    Change(by, accepted): Change<Accepted>,
) -> Answer<PinnedTool> {
    Ok(Json(admin.engine.accept_tool(&by, &operation, accepted.digest.as_deref()).await?))
}
