//! The agent's own API. Whoever can call it acts with its keys, so no web page may.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::rejection::JsonRejection;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::{Value, json};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use crate::Agent;
use crate::session::Session;

const MAX_BODY_BYTES: usize = 64 << 10;
/// It travels in a header, at up to three times this size.
const MAX_PROMPT_BYTES: usize = 4096;
const MAX_SESSION_BYTES: usize = 64;
static CONVERSATIONS: Semaphore = Semaphore::const_new(16);

#[derive(Deserialize)]
struct Prompt {
    prompt: String,
    agent_id: String,
    /// To repeat a call that a person has approved since.
    session_id: Option<String>,
}

pub fn router(agent: Agent) -> Router {
    let agent = Arc::new(agent);
    Router::new()
        .route("/agent/prompt", post(prompt))
        .route("/agent/tools", get(tools))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn_with_state(agent.clone(), admit))
        .with_state(agent)
}

async fn tools(State(agent): State<Arc<Agent>>) -> Json<Value> {
    let agents: Vec<_> = agent.keys.keys().collect();
    Json(json!({"tools": agent.tools, "agents": agents, "model": agent.model}))
}

/// `Json` insists on its content type, which no HTML form can send.
async fn prompt(
    State(agent): State<Arc<Agent>>,
    body: Result<Json<Prompt>, JsonRejection>,
) -> Response {
    let Prompt { prompt, agent_id, session_id } = match body {
        Ok(Json(body)) => body,
        Err(error) => {
            return refuse(
                error.status(),
                "send {prompt, agent_id} as application/json, in 64 KiB",
            );
        }
    };
    let Some(key) = agent.keys.get(&agent_id) else {
        return refuse(StatusCode::BAD_REQUEST, "the reference agent has no key for this agent_id");
    };
    if prompt.trim().is_empty() || prompt.len() > MAX_PROMPT_BYTES {
        return refuse(StatusCode::BAD_REQUEST, "a prompt has 1 to 4096 bytes");
    }
    let id =
        session_id.unwrap_or_else(|| format!("chat-{}", hex::encode(rand::random::<[u8; 6]>())));
    let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if !is_plain || !(1..=MAX_SESSION_BYTES).contains(&id.len()) {
        return refuse(StatusCode::BAD_REQUEST, "a session_id has 1 to 64 letters, digits, - or _");
    }
    let Ok(_turn) = CONVERSATIONS.try_acquire() else {
        return refuse(StatusCode::TOO_MANY_REQUESTS, "the reference agent is busy; try again");
    };
    Json(Session { agent: &agent, key, id: &id, prompt: &prompt }.answer().await).into_response()
}

async fn admit(State(agent): State<Arc<Agent>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let sent = |name| headers.get(name).map(|value| value.as_bytes());
    if sent(header::ORIGIN).is_some() {
        return refuse(StatusCode::FORBIDDEN, "a web page may not use the reference agent");
    }
    if let Some(token) = &agent.token {
        let shown = sent(header::AUTHORIZATION).and_then(|value| value.strip_prefix(b"Bearer "));
        if !bool::from(shown.unwrap_or_default().ct_eq(token.expose_secret().as_bytes())) {
            return refuse(StatusCode::UNAUTHORIZED, "send the agent's token as a Bearer token");
        }
    } else if !sent(header::HOST).is_some_and(is_loopback) {
        // A page can point its own name at 127.0.0.1, but that name then stands in Host.
        return refuse(StatusCode::FORBIDDEN, "call the reference agent as localhost or 127.0.0.1");
    }
    next.run(request).await
}

fn is_loopback(host: &[u8]) -> bool {
    Authority::try_from(host).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}

fn refuse(status: StatusCode, error: &str) -> Response {
    (status, Json(json!({"success": false, "error": error}))).into_response()
}
