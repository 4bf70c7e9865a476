//! Decisions: as they are made, in the audit log, and one in full.

use std::io;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Json};
use chaperone_call::Control;
use chaperone_policy::Config;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Routes;
use crate::Admin;
use crate::auth::Identity;
use crate::error::{Answer, ApiError};
use crate::feed::{Batches, Seen};
use crate::fleet;
use crate::input::{Filter, Id};
use crate::search::{Found, Search};
use crate::websocket::{self, Reader};

const HISTORY_EVENTS: usize = 50;
const MAX_HISTORY_BYTES: usize = 64 << 10;
const DEFAULT_RECORDS: usize = 100;
const MAX_RECORDS: usize = 1000;
const MAX_RELATED: usize = 50;
const LINES_AROUND_RULE: usize = 3;

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/ws/events", get(listen))
        .route("/admin/history", get(history))
        .route("/admin/events/{id}", get(explain))
}

async fn listen(
    State(admin): State<Arc<Admin>>,
    Extension(identity): Extension<Identity>,
    mut request: Request,
) -> Result<Response, ApiError> {
    let unavailable = |message| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, message);
    let response = websocket::accept(request.headers())?;
    let seat = admin.seats.clone().try_acquire_owned();
    let seat = seat.map_err(|_| unavailable("too many WebSockets are open"))?;
    let batches = admin.feed.subscribe(&admin.engine).await;
    let batches = batches.map_err(|_| unavailable("the audit log cannot be read"))?;
    // Before the answer, so that a call which the client makes next comes as an event.
    let history = fleet::events::latest(&admin.engine, HISTORY_EVENTS).await;
    admin.feed.include_others(admin.engine.store(), history.1.others).await;
    let upgrade = hyper::upgrade::on(&mut request);
    tokio::spawn(async move {
        if let Err(error) = serve(&admin, &identity, upgrade, history, batches).await {
            tracing::debug!(%error, "a reader of the live events was dropped");
        }
        drop(seat);
    });
    Ok(response)
}

async fn serve(
    admin: &Admin,
    identity: &Identity,
    upgrade: OnUpgrade,
    (history, seen): (Vec<String>, Seen),
    batches: Batches,
) -> io::Result<()> {
    let mut reader = Reader::on(TokioIo::new(upgrade.await.map_err(io::Error::other)?)).await;
    reader.write(&history_frame(history)).await?;
    reader.follow(batches, seen, || admin.identify(identity.token).is_some()).await
}

fn history_frame(mut history: Vec<String>) -> Vec<u8> {
    let (mut bytes, mut frame) = (0, Vec::new());
    history.retain(|line| {
        bytes += line.len();
        bytes <= MAX_HISTORY_BYTES
    });
    let text = format!(r#"{{"type":"history","events":[{}]}}"#, history.join(","));
    websocket::push_text_frame(&mut frame, text);
    frame
}

async fn history(State(admin): State<Arc<Admin>>, Filter(search): Filter<Search>) -> Answer<Found> {
    let limit = search.limit.unwrap_or(DEFAULT_RECORDS).clamp(1, MAX_RECORDS);
    if search.fleet {
        return super::sinks::search_fleet(&admin, search, limit).await;
    }
    Ok(Json(admin.search(search, limit).await?))
}

#[derive(Deserialize)]
struct Decision {
    request_id: String,
    agent_id: String,
    blocked_by: Option<Control>,
    #[serde(default)]
    passed: Vec<Control>,
    shadow: Option<Waived>,
    rule: Option<Rule>,
    policy_version: String,
}

#[derive(Deserialize)]
struct Waived {
    blocked_by: Control,
}

#[derive(Deserialize)]
struct Rule {
    file: String,
    line: usize,
}

#[derive(Serialize)]
struct Explained {
    event: Box<RawValue>,
    controls: Vec<Value>,
    /// `None` if no rule decided, or the policy has changed since.
    excerpt: Option<Value>,
    /// The later records of the same request, such as its result. Newest first.
    related: Vec<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Whose {
    node: Option<String>,
}

async fn explain(
    State(admin): State<Arc<Admin>>,
    Id(id): Id,
    Filter(whose): Filter<Whose>,
) -> Answer<Explained> {
    let unknown = || ApiError::new(StatusCode::NOT_FOUND, "there is no event with that seq");
    let seq: u64 = id.parse().map_err(|_| unknown())?;
    let (before, after) = (Some(seq.saturating_add(1)), Some(seq.saturating_sub(1)));
    let search = Search { kind: Some("decision".into()), before, after, ..Search::default() };
    let other = whose.node.filter(|node| Some(node.as_str()) != admin.engine.store().node());
    let event = match &other {
        Some(node) => fleet::events::find(&admin.engine, node, seq)
            .await
            .and_then(|event| RawValue::from_string(event).ok()),
        None => admin.search(search, 1).await?.records.pop(),
    };
    let event = event.ok_or_else(unknown)?;
    let decision: Decision = serde_json::from_str(event.get()).map_err(|_| unknown())?;
    let (controls, excerpt) = (decision.controls(), decision.excerpt(&admin.engine.config()));
    let (request_id, agent_id) = (Some(decision.request_id), Some(decision.agent_id));
    let search = Search { request_id, agent_id, after: Some(seq), ..Search::default() };
    let related = match other {
        Some(_) => Vec::new(),
        None => admin.search(search, MAX_RELATED).await?.records,
    };
    Ok(Json(Explained { event, controls, excerpt, related }))
}

impl Decision {
    fn controls(&self) -> Vec<Value> {
        let verdict = |control: Control| match self.blocked_by {
            Some(refuser) if refuser == control => Some("refused"),
            _ if control == Control::Unavailable => None,
            _ if self.shadow.as_ref().is_some_and(|it| it.blocked_by == control) => {
                Some("shadowed")
            }
            _ if self.passed.contains(&control) => Some("passed"),
            // Sign-in comes before all, and a failure there leaves no control passed.
            Some(refuser) if refuser < control || self.passed.is_empty() => Some("not_reached"),
            _ => Some("not_needed"),
        };
        let shown = |control| Some(json!({"control": control, "verdict": verdict(control)?}));
        Control::ALL.into_iter().filter_map(shown).collect()
    }

    fn excerpt(&self, config: &Config) -> Option<Value> {
        let rule = self.rule.as_ref().filter(|_| self.policy_version == config.version)?;
        let listing = config.listings.iter().find(|listing| *listing.file == rule.file)?;
        let skipped = rule.line.saturating_sub(1 + LINES_AROUND_RULE);
        let lines = listing.lines.iter().take(rule.line.saturating_add(LINES_AROUND_RULE));
        Some(json!({"first_line": skipped + 1, "lines": lines.skip(skipped).collect::<Vec<_>>()}))
    }
}
