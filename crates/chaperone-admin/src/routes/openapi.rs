//! The API's description of itself.

use axum::Json;
use axum::http::{Method, StatusCode};
use axum::routing::get;
use serde_json::{Value, json};

use super::Routes;
use crate::auth::role_for;
use crate::error::{Answer, ApiError};

const WRITTEN: &str = include_str!("../../openapi.yaml");

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/openapi.json", get(describe))
}

async fn describe() -> Answer {
    let broken = |cause| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, format!("{cause}"));
    let mut description =
        chaperone_policy::yaml_as_json("openapi.yaml", WRITTEN).map_err(broken)?;
    if let Some(version) = description.pointer_mut("/info/version") {
        *version = env!("CARGO_PKG_VERSION").into();
    }
    let paths = description.get_mut("paths").and_then(Value::as_object_mut);
    for (path, methods) in paths.into_iter().flatten() {
        for (method, operation) in methods.as_object_mut().into_iter().flatten() {
            complete(path, method, operation);
        }
    }
    Ok(Json(description))
}

/// Adds what every route has: the form of a failure, and the role that the router asks for.
fn complete(path: &str, method: &str, operation: &mut Value) {
    let Some(operation) = operation.as_object_mut() else { return };
    if let Some(responses) = operation.get_mut("responses").and_then(Value::as_object_mut) {
        responses.insert("default".into(), json!({"$ref": "#/components/responses/Failure"}));
    }
    if let Ok(method) = method.to_ascii_uppercase().parse::<Method>()
        && !operation.contains_key("security")
    {
        operation.insert("x-role".into(), json!(role_for(&method, path)));
    }
}

#[cfg(test)]
mod tests;
