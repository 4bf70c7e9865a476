//! Policies other than the one in force: those before it, and the candidate beside it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::routing::{get, post};
use chaperone_engine::{KeptFile, KeptPolicy};
use serde::Deserialize;
use serde_json::{Value, json};
use similar::TextDiff;
use tokio::task::spawn_blocking;

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::{Change, Filter, Id};

/// After this the diff is still right, but may be longer than it need be.
const DIFF_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/policy/candidate", get(candidate))
        .route("/admin/policy/versions", get(list))
        .route("/admin/policy/versions/{id}", get(show))
        .route("/admin/policy/versions/{id}/diff", get(diff))
        .route("/admin/policy/versions/{id}/rollback", post(roll_back))
}

async fn candidate(State(admin): State<Arc<Admin>>) -> Answer {
    Ok(Json(json!({"candidate": admin.engine.candidate_status()})))
}

async fn list(State(admin): State<Arc<Admin>>) -> Answer {
    let in_force = Some(admin.engine.config().version.clone()).filter(|own| !own.is_empty());
    Ok(Json(json!({"in_force": in_force, "versions": admin.engine.policy_versions().await?})))
}

async fn show(State(admin): State<Arc<Admin>>, Id(id): Id) -> Answer {
    let KeptPolicy { about, files } = admin.engine.kept_policy(&id).await?;
    let shown = |KeptFile { file, lines, .. }| json!({"file": file, "lines": lines});
    let files: Vec<Value> = files.into_iter().map(shown).collect();
    Ok(Json(json!({"version": about, "files": files})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Against {
    /// The default is the latest.
    to: Option<String>,
}

async fn diff(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Filter(Against { to }): Filter<Against>,
) -> Answer {
    let from = admin.engine.kept_policy(&id).await?;
    let latest = admin.engine.policy_versions().await?.into_iter().next();
    let to = to.or(latest.map(|latest| latest.policy_version)).unwrap_or_default();
    let to = admin.engine.kept_policy(&to).await?;
    let versions = [&from, &to].map(|own| own.about.policy_version.clone());
    let lines = spawn_blocking(move || unified(&from, &to)).await;
    let lines = lines.map_err(|_| ApiError::invalid("the two cannot be compared"))?;
    let [from, to] = versions;
    Ok(Json(json!({"from": from, "to": to, "lines": lines})))
}

fn unified(from: &KeptPolicy, to: &KeptPolicy) -> Vec<String> {
    let names: BTreeSet<_> = from.files.iter().chain(&to.files).map(|own| &own.file).collect();
    let mut lines = Vec::new();
    for name in names {
        let [(old_name, old), (new_name, new)] = [from, to].map(|policy| {
            let own = policy.files.iter().filter(|own| own.file == *name);
            // Where a comment was, a listing has an empty line.
            let written = own.flat_map(|own| &own.lines).filter(|line| !line.is_empty());
            let text: String = written.flat_map(|line| [line, "\n"]).collect();
            (format!("{name} ({})", policy.about.policy_version), text)
        });
        let changes = TextDiff::configure().timeout(DIFF_TIMEOUT).diff_lines(&old, &new);
        let text = changes.unified_diff().header(&old_name, &new_name).to_string();
        lines.extend(text.lines().map(String::from));
    }
    lines
}

/// `reload` is null where no proxy is serving: the files are then read at the next start.
async fn roll_back(State(admin): State<Arc<Admin>>, Id(id): Id, Change(by, _): Change) -> Answer {
    let rollback = admin.engine.roll_back(&by, &id).await?;
    let reload = admin.reload(by).await;
    if let Some(error) = reload.as_ref().and_then(|reload| reload.errors.first()) {
        return Err(ApiError::invalid(format!("the files were restored, but not loaded: {error}")));
    }
    Ok(Json(
        json!({"restored": rollback.restored, "set_aside": rollback.set_aside, "reload": reload}),
    ))
}
