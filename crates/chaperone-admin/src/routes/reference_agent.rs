//! The playground's way to the reference agent, which takes no request from a web page.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::routing::{get, post};
use chaperone_telemetry::outbound;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Routes;
use crate::Admin;
use crate::error::{Answer, ApiError};
use crate::input::Change;

/// A little more than the agent gives itself.
const TIMEOUT: Duration = Duration::from_secs(130);
const MAX_ANSWER_BYTES: usize = 16 << 20;

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/agent/prompt", post(prompt)).route("/admin/agent/tools", get(tools))
}

#[derive(Deserialize, Serialize)]
struct Prompt {
    prompt: String,
    agent_id: String,
    session_id: Option<String>,
}

async fn tools(State(admin): State<Arc<Admin>>) -> Answer {
    relay(request(&admin, Method::GET, "tools")?).await
}

/// The calls will be recorded as the agent's, so the log is first told who set it going.
async fn prompt(State(admin): State<Arc<Admin>>, Change(by, asked): Change<Prompt>) -> Answer {
    let request = request(&admin, Method::POST, "prompt")?.json(&asked);
    let details = json!({"agent_id": chaperone_call::shown(&asked.agent_id)});
    admin.engine.record_change(&by, "agent.prompt", details).await;
    relay(request).await
}

fn request(
    admin: &Admin,
    method: Method,
    route: &str,
) -> Result<reqwest::RequestBuilder, ApiError> {
    let config = admin.engine.config();
    let agent = config.settings.admin.agent.as_ref().ok_or_else(|| {
        ApiError::new(StatusCode::NOT_FOUND, "there is no reference agent; set `admin.agent.url`")
    })?;
    let client = admin.engine.client().map_err(|cause| failed(&cause))?;
    let url = format!("{}/agent/{route}", agent.url.as_str().trim_end_matches('/'));
    let request = client.request(method, url).timeout(TIMEOUT);
    Ok(match &agent.token {
        Some(token) => request.bearer_auth(token.expose_secret().trim()),
        None => request,
    })
}

async fn relay(request: reqwest::RequestBuilder) -> Answer {
    let silent = |_| failed("it does not answer at `admin.agent.url`");
    let response = request.send().await.map_err(silent)?;
    let status = response.status();
    let body = outbound::read_body(response, MAX_ANSWER_BYTES).await.map_err(silent)?;
    if body.len() > MAX_ANSWER_BYTES {
        return Err(failed("its answer is too large"));
    }
    let answer: Value =
        serde_json::from_slice(&body).map_err(|_| failed("it did not send JSON"))?;
    let error = answer.get("error").and_then(Value::as_str).unwrap_or("it gave no reason");
    match status {
        StatusCode::OK => Ok(Json(answer)),
        status @ (StatusCode::BAD_REQUEST | StatusCode::TOO_MANY_REQUESTS) => {
            Err(ApiError::new(status, error))
        }
        // Its 401 must not look like the end of the operator's own sign-in.
        _ => Err(failed(error)),
    }
}

fn failed(cause: &str) -> ApiError {
    ApiError::new(StatusCode::BAD_GATEWAY, format!("the reference agent failed: {cause}"))
}
