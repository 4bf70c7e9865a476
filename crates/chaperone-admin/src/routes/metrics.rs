//! What Prometheus scrapes.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use chaperone_telemetry::{Kind, Page};
use tokio::task::spawn_blocking;

use super::Routes;
use crate::Admin;
use crate::error::ApiError;

pub(super) fn routes() -> Routes {
    Routes::new().route("/metrics", get(metrics))
}

async fn metrics(State(admin): State<Arc<Admin>>) -> Result<impl IntoResponse, ApiError> {
    match spawn_blocking(move || page(&admin).into_text()).await {
        Ok(Ok(text)) => Ok(([(header::CONTENT_TYPE, Page::CONTENT_TYPE)], text)),
        _ => Err(ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "the metrics cannot be written")),
    }
}

fn page(admin: &Admin) -> Page {
    let mut page = admin.engine.metrics();
    admin.sinks.add_metrics(&mut page);
    let has_failed = admin.last_reload.lock().as_ref().is_some_and(|last| !last.reloaded);
    for (name, help, value) in [
        ("gateway_reload_failed", "1 if the last reload was refused.", f64::from(has_failed)),
        ("gateway_websocket_connections", "Open WebSockets.", admin.open_websockets() as f64),
        ("gateway_uptime_seconds", "Time since the start.", admin.started.elapsed().as_secs_f64()),
    ] {
        page.one(Kind::Gauge, name, help, Some(value));
    }
    page
}
