//! Whether this node is alive, and whether it should be sent calls. Neither needs a key.

use http::StatusCode;
use serde_json::json;

use crate::exchange::Exchange;

pub(super) async fn health(exchange: &mut Exchange) {
    exchange.respond_json(StatusCode::OK, &json!({"status": "ok"})).await;
}

pub(super) async fn ready(exchange: &mut Exchange) {
    let hindrance = match exchange.is_stopping() {
        true => Some("it is stopping"),
        false => exchange.engine.hindrance(),
    };
    let (status, body) = match hindrance {
        None => (StatusCode::OK, json!({"status": "ready"})),
        Some(reason) => {
            (StatusCode::SERVICE_UNAVAILABLE, json!({"status": "not_ready", "reason": reason}))
        }
    };
    exchange.respond_json(status, &body).await;
}
