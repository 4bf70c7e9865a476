//! The calls that wait for a person.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::{get, post};
use chaperone_engine::{Approval, ApprovalStatus, SteeringError};
use serde::{Deserialize, Serialize};

use super::Routes;
use crate::Admin;
use crate::error::Answer;
use crate::input::{Change, Filter, Id, Why};

const DEFAULT_LIMIT: usize = 20_000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/approvals", get(list))
        .route("/admin/approvals/{id}", get(show))
        .route("/admin/approvals/{id}/approve", post(approve))
        .route("/admin/approvals/{id}/deny", post(deny))
}

#[derive(Deserialize)]
struct Wanted {
    status: Option<ApprovalStatus>,
    agent_id: Option<String>,
    limit: Option<usize>,
}

#[derive(Serialize)]
struct Listed {
    approvals: Vec<Approval>,
    /// Before the limit.
    total: usize,
}

async fn list(State(admin): State<Arc<Admin>>, Filter(wanted): Filter<Wanted>) -> Answer<Listed> {
    let mut approvals = admin.engine.approvals().await?;
    approvals.retain(|approval| {
        wanted.status.is_none_or(|status| status == approval.status)
            && wanted.agent_id.as_ref().is_none_or(|id| *id == approval.agent_id)
    });
    approvals.sort_by_key(|approval| approval.status != ApprovalStatus::Pending);
    let total = approvals.len();
    approvals.truncate(wanted.limit.unwrap_or(DEFAULT_LIMIT));
    Ok(Json(Listed { approvals, total }))
}

async fn show(State(admin): State<Arc<Admin>>, Id(id): Id) -> Answer<Approval> {
    let unknown = || SteeringError::Unknown("approval", "with that id".into());
    Ok(Json(admin.engine.approval(&id).await?.ok_or_else(unknown)?))
}

async fn approve(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Change(by, why): Change<Why>,
) -> Answer<Approval> {
    Ok(Json(admin.engine.approve(&by, &id, why.reason.as_deref()).await?))
}

async fn deny(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Change(by, why): Change<Why>,
) -> Answer<Approval> {
    Ok(Json(admin.engine.deny(&by, &id, why.reason.as_deref()).await?))
}
