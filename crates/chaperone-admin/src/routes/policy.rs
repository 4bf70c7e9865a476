//! The policy in force, and what it would make of a call.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::routing::{get, post};
use chaperone_call::{Call, Params, Said, Value, json};
use chaperone_engine::{DryRun, ShadowStatus};
use chaperone_policy::{Config, Operation};
use chaperone_protocol::model::{self, Provider, Route};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::read_body;

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/policy", get(show))
        .route("/admin/policy/shadow", get(shadow))
        .route("/admin/dry-run", post(dry_run))
}

/// `proxy.yaml` is left out: it is where the credentials are.
async fn show(State(admin): State<Arc<Admin>>) -> Answer {
    let config = admin.engine.config();
    let mut operations: Vec<_> = config.policy.operations().collect();
    operations.sort_by_key(|operation| &operation.name);
    let last_reload = admin.last_reload.lock().clone();
    Ok(Json(json!({
        "policy_version": config.version,
        "files": config.listings,
        "operations": operations.into_iter().map(|own| outline(own)).collect::<Vec<_>>(),
        "roles": config.policy.roles().collect::<Vec<_>>(),
        "warnings": config.review().iter().map(ToString::to_string).collect::<Vec<_>>(),
        "last_reload": last_reload,
    })))
}

async fn shadow(State(admin): State<Arc<Admin>>) -> Json<ShadowStatus> {
    Json(admin.engine.shadow_status())
}

fn outline(operation: &Operation) -> serde_json::Value {
    json!({
        "name": operation.name,
        "method": operation.usual_method(None),
        "source": operation.source,
        "example": operation.example,
    })
}

/// A misspelt field is refused, as the answer would be about another call.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Trial {
    agent_id: String,
    operation: String,
    method: Option<String>,
    /// Raw, so that it is read just as an agent's would be.
    params: Option<Box<RawValue>>,
    session: Option<String>,
    user_prompt: Option<String>,
}

async fn dry_run(State(admin): State<Arc<Admin>>, request: Request) -> Answer<DryRun> {
    let trial: Trial = serde_json::from_slice(&read_body(request).await?).map_err(|_| {
        ApiError::invalid(
            "expected `agent_id`, `operation`, and any of `params`, `method`, `session`, `user_prompt`",
        )
    })?;
    let agent = admin.engine.named_agent(&trial.agent_id).await?;
    let asked = trial.method.map(|method| method.to_ascii_uppercase());
    let operation = admin.engine.config().operation(&trial.operation);
    let sent = trial.params.as_deref();
    let mut said = sent
        .and_then(|raw| conversation(&admin.engine.config(), &trial.operation, raw))
        .unwrap_or_default();
    said.extend(trial.user_prompt.filter(|prompt| !prompt.is_empty()).map(Said::User));
    let call = Call {
        said,
        method: operation.as_ref().map_or("", |own| own.usual_method(asked.as_deref())).into(),
        params: trial
            .params
            .map_or(Ok(Params::default()), |raw| params(&raw, operation.as_deref()))?,
        operation: trial.operation,
        ..Call::default()
    };
    let session = trial.session.filter(|session| !session.is_empty());
    Ok(Json(admin.engine.dry_run(agent, session, call).await))
}

/// What the params of a request to a model say, for the detectors.
fn conversation(config: &Config, operation: &str, raw: &RawValue) -> Option<Vec<Said>> {
    let (upstream, own) = operation.split_once('.')?;
    let provider = Provider::of(config.settings.upstream(upstream)?.protocol)?;
    let route = Route::of_conversation(provider, own)?;
    Some(model::Request::read(&route, "", raw.get().as_bytes()).ok()?.said())
}

fn params(raw: &RawValue, operation: Option<&Operation>) -> Result<Params, ApiError> {
    let node = json::parse(raw.get().as_bytes());
    let node = node.map_err(|error| ApiError::invalid(format!("params: {error}")))?;
    let Value::Object(written) = node.to_value() else {
        return Err(ApiError::invalid("`params` must be an object"));
    };
    let is_in_path = |name| operation.is_some_and(|own| own.path_params().any(|own| own == name));
    let mut params = Params::default();
    for (name, value) in written.iter() {
        // What a path gives is text, which a rule reads as the type that it expects.
        let text = match value {
            Value::String(text) if is_in_path(name) => Some(text.clone()),
            Value::Number(number) if is_in_path(name) => Some(number.as_str().into()),
            _ => None,
        };
        params.push(name, text.map_or_else(|| value.clone(), Value::Text));
    }
    Ok(params)
}
