//! The agents of the policy in force, and the kill switch.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::{delete, get, post};
use chaperone_engine::ALL_AGENTS;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::error::Answer;
use crate::input::{Change, Id, Why};

pub(super) fn routes() -> Routes {
    let all = || Id(ALL_AGENTS.into());
    Routes::new()
        .route("/admin/agents", get(list))
        .route("/admin/agents/{id}/freeze", post(freeze))
        .route("/admin/agents/{id}/unfreeze", post(unfreeze))
        .route("/admin/agents/{id}/baseline", delete(reset_baseline))
        .route("/admin/freeze", post(move |admin, change| freeze(admin, all(), change)))
        .route("/admin/unfreeze", post(move |admin, change| unfreeze(admin, all(), change)))
}

async fn list(State(admin): State<Arc<Admin>>) -> Answer {
    let (config, freezes) = (admin.engine.config(), admin.engine.freezes().await?);
    let freeze_of = |id: &str| freezes.iter().find(|freeze| freeze.agent == id);
    let mut agents: Vec<_> = config.policy.agents().collect();
    agents.sort_by_key(|agent| &agent.id);
    let shown = agents.into_iter().map(|agent| {
        let freeze = freeze_of(&agent.id).or_else(|| freeze_of(ALL_AGENTS));
        let names = config.policy.operations().map(|operation| &operation.name);
        let mut operations: Vec<_> = names.filter(|name| agent.may_use(name)).collect();
        operations.sort();
        json!({
            "agent_id": agent.id,
            "owner": agent.owner,
            "source": agent.source,
            "operations": operations,
            "frozen": freeze.is_some(),
            "freeze": freeze,
        })
    });
    let all_frozen = freeze_of(ALL_AGENTS).is_some();
    Ok(Json(json!({"agents": shown.collect::<Vec<_>>(), "all_frozen": all_frozen})))
}

async fn freeze(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Change(by, why): Change<Why>,
) -> Answer {
    admin.engine.freeze(&by, &id, &why.reason.unwrap_or_default()).await?;
    Ok(Json(json!({"agent_id": id, "frozen": true})))
}

async fn reset_baseline(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Change(by, _): Change,
) -> Answer {
    admin.engine.reset_baseline(&by, &id).await?;
    Ok(Json(json!({"agent_id": id, "reset": true})))
}

/// A freeze of one agent and a freeze of all are lifted apart, so the answer says what remains.
async fn unfreeze(State(admin): State<Arc<Admin>>, Id(id): Id, Change(by, _): Change) -> Answer {
    admin.engine.unfreeze(&by, &id).await?;
    let left: Vec<_> = admin.engine.freezes().await?.into_iter().map(|f| f.agent).collect();
    let frozen = left.iter().any(|agent| agent == ALL_AGENTS);
    Ok(Json(json!({"agent_id": id, "frozen": frozen, "still_frozen": left})))
}
