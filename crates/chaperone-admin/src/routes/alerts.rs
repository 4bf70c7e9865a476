//! Trying the alert channels.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use serde::Deserialize;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::Change;

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/alerts/test", post(test))
}

#[derive(Deserialize)]
struct Wanted {
    channel: Option<String>,
}

async fn test(State(admin): State<Arc<Admin>>, Change(by, wanted): Change<Wanted>) -> Answer {
    let config = admin.engine.config();
    let channels = config.settings.alerts.channels.iter().enumerate();
    let mut attempts = Vec::new();
    for (index, (name, _)) in channels {
        if wanted.channel.as_ref().is_none_or(|wanted| wanted == name) {
            let (engine, config) = (admin.engine.clone(), config.clone());
            // Side by side, so that the answer waits only for the slowest.
            attempts.push(tokio::spawn(async move {
                let (name, channel) = config.settings.alerts.channels.get(index)?;
                let error = engine.test_alert(&config, channel).await.err().map(|e| e.to_string());
                Some(json!({"channel": name, "delivered": error.is_none(), "error": error}))
            }));
        }
    }
    if attempts.is_empty() {
        let message = "there is no such channel under alerts.channels in the config";
        return Err(ApiError::new(StatusCode::NOT_FOUND, message));
    }
    let mut results = Vec::new();
    for attempt in attempts {
        results.extend(attempt.await.ok().flatten());
    }
    let results = json!({"channels": results});
    admin.engine.record_change(&by, "alert.test", &results).await;
    Ok(Json(results))
}
