//! Reading the files again, on request.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use serde_json::{Value, json};

use super::Routes;
use crate::Admin;
use crate::error::ApiError;
use crate::input::Change;

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/reload", post(reload))
}

async fn reload(
    State(admin): State<Arc<Admin>>,
    Change(by, _): Change,
) -> Result<(StatusCode, Json<Value>), ApiError> {
    let stopping = || ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "the proxy is stopping");
    let reload = admin.reload(by).await.ok_or_else(stopping)?;
    let mut body = json!(reload);
    if reload.reloaded {
        return Ok((StatusCode::OK, Json(body)));
    }
    if let Some(fields) = body.as_object_mut() {
        fields
            .insert("error".into(), "the files have errors; the old policy stays in force".into());
    }
    Ok((StatusCode::BAD_REQUEST, Json(body)))
}
