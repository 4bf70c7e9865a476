//! The calls that wait for a person.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Extension, Json};
use chaperone_engine::{Approval, ApprovalStatus, SteeringError};
use chaperone_policy::OperatorRole;
use serde::{Deserialize, Serialize};

use super::Routes;
use crate::Admin;
use crate::auth::Identity;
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

/// Only one who may decide on a call needs its exact params.
pub(super) fn shown_to(reader: &Identity, approval: Approval) -> Approval {
    if reader.role < OperatorRole::Approver { approval.without_values() } else { approval }
}

async fn list(
    State(admin): State<Arc<Admin>>,
    Extension(reader): Extension<Identity>,
    Filter(wanted): Filter<Wanted>,
) -> Answer<Listed> {
    let mut approvals = admin.engine.approvals().await?;
    approvals.retain(|approval| {
        wanted.status.is_none_or(|status| status == approval.status)
            && wanted.agent_id.as_ref().is_none_or(|id| *id == approval.agent_id)
    });
    approvals.sort_by_key(|approval| approval.status != ApprovalStatus::Pending);
    let total = approvals.len();
    let listed = approvals.into_iter().take(wanted.limit.unwrap_or(DEFAULT_LIMIT));
    let approvals = listed.map(|approval| shown_to(&reader, approval)).collect();
    Ok(Json(Listed { approvals, total }))
}

async fn show(
    State(admin): State<Arc<Admin>>,
    Extension(reader): Extension<Identity>,
    Id(id): Id,
) -> Answer<Approval> {
    let unknown = || SteeringError::Unknown("approval", "with that id".into());
    Ok(Json(shown_to(&reader, admin.engine.approval(&id).await?.ok_or_else(unknown)?)))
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
