//! The agents, with their grants and spend, and the kill switch.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::{delete, get, post};
use chaperone_engine::ALL_AGENTS;
use chaperone_policy::{Grant, Located};
use serde_json::{Value, json};

use super::Routes;
use crate::Admin;
use crate::error::Answer;
use crate::input::{Change, Id, Why};

/// The grants, and the operations, that a list shows of all agents together.
const MAX_LISTED: usize = 100_000;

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
    let engine = &admin.engine;
    let (config, freezes, users) =
        (engine.config(), engine.freezes().await?, engine.users().await?);
    let (totals, _) = admin.fleet_totals().await;
    let freeze_of = |id: &str| freezes.iter().find(|own| own.agent == id);
    let made =
        users.iter().filter_map(|user| Some((engine.agent(&config, &user.user_id)?, Some(user))));
    let written = config.policy.agents().map(|agent| (agent.clone(), None));
    let mut agents: Vec<_> = written.chain(made).collect();
    agents.sort_by(|(one, _), (other, _)| one.id.cmp(&other.id));
    let mut names: Vec<_> = config.policy.operations().map(|operation| &operation.name).collect();
    names.sort();
    let (mut shown, most) = (Vec::new(), (MAX_LISTED / agents.len().max(1)).max(10));
    for (agent, user) in agents {
        let freeze = freeze_of(&agent.id).or_else(|| freeze_of(ALL_AGENTS));
        let mut usable = names.iter().filter(|name| agent.may_use(name));
        let operations: Vec<_> = usable.by_ref().take(most).collect();
        let keys = agent.written_keys().map(|(at, end)| json!({"source": at, "expires_at": end}));
        let keys: Vec<_> = keys.collect();
        let budgets = engine.budgets(&agent).await?;
        shown.push(json!({
            "agent_id": agent.id,
            "owner": agent.owner,
            "source": user.is_none().then_some(&agent.source),
            "user": user,
            "roles": user.map_or(agent.roles(), |user| &user.roles),
            "grants": agent.grants().take(most).map(grant).collect::<Vec<_>>(),
            "operations": operations,
            "truncated": usable.next().is_some() || agent.grants().nth(most).is_some(),
            "rates": agent.rate.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "written_keys": keys,
            "budgets": budgets,
            "spent": totals.get("spent_by_agent").and_then(|spent| spent.get(&agent.id)),
            "frozen": freeze.is_some(),
            "freeze": freeze,
        }));
    }
    Ok(Json(json!({"agents": shown, "all_frozen": freeze_of(ALL_AGENTS).is_some()})))
}

fn grant(grant: &Located<Grant>) -> Value {
    let guarded: Vec<_> = grant.guards.iter().map(|(field, _)| field.to_string()).collect();
    json!({"operation": grant.operation.to_string(), "guarded": guarded, "source": grant.source})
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
