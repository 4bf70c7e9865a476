//! Reading the files again, on request.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::Routes;
use crate::error::ApiError;
use crate::input::Change;
use crate::{Admin, ReloadRequest};

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/reload", post(reload))
}

async fn reload(
    State(admin): State<Arc<Admin>>,
    Change(by, _): Change,
) -> Result<(StatusCode, Json<Value>), ApiError> {
    let stopping = || ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "the proxy is stopping");
    let (answer, answered) = oneshot::channel();
    admin.reloads.send(ReloadRequest { by, answer }).await.map_err(|_| stopping())?;
    let reload = answered.await.map_err(|_| stopping())?;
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
