//! Sessions as the audit log tells of them, and the paths that values took inside one.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Arc;

use axum::extract::State;
use axum::routing::get;
use axum::{Extension, Json};
use chaperone_audit::Stored;
use chaperone_call::{FieldPath, Found, Timestamp, Value, json};
use chaperone_engine::Approval;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Routes;
use super::approvals::shown_to;
use crate::Admin;
use crate::auth::Identity;
use crate::error::Answer;
use crate::input::Filter;
use crate::search::{Fields, MAX_READ_BYTES, Outcome, Search, Untraced};

const MAX_SESSIONS: usize = 200;
/// Every decision in this stretch is parsed, so it is shorter than that of a search.
const LISTED_BYTES: usize = 8 << 20;
const MAX_CALLS: usize = 200;
/// Of calls whose decisions have not been reached yet.
const MAX_ENDINGS: usize = 10_000;
const MAX_APPROVALS: usize = 25;

pub(super) fn routes() -> Routes {
    Routes::new().route("/admin/sessions", get(list)).route("/admin/timeline", get(timeline))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    agent_id: Option<String>,
}

#[derive(Default, Serialize)]
struct Summary {
    agent_id: String,
    session: String,
    first_at: Timestamp,
    last_at: Timestamp,
    allowed: u64,
    held: u64,
    refused: u64,
    /// The calls with a value that nothing vouched for.
    untraced: u64,
}

type Summaries = BTreeMap<(String, String), Summary>;

async fn list(State(admin): State<Arc<Admin>>, Filter(wanted): Filter<Wanted>) -> Answer {
    let kind = Some("decision".into());
    let search = Search { kind, agent_id: wanted.agent_id, ..Search::default() };
    let (sessions, more) = admin.scan(search, LISTED_BYTES, Summaries::new(), summarise).await?;
    let mut sessions: Vec<_> = sessions.into_values().collect();
    sessions.sort_by_key(|session| std::cmp::Reverse(session.last_at));
    Ok(Json(serde_json::json!({"sessions": sessions, "complete": more.is_none()})))
}

fn summarise(sessions: &mut Summaries, _: Stored<'_>, call: Fields<'_>) -> ControlFlow<()> {
    let (outcome, last_at) = (call.outcome(), call.timestamp);
    let key = call.agent_id.zip(call.session).filter(|_| call.stage.is_none());
    let Some(key) = key else { return ControlFlow::Continue(()) };
    if sessions.len() >= MAX_SESSIONS && !sessions.contains_key(&key) {
        return ControlFlow::Break(());
    }
    let summary = sessions.entry(key).or_insert_with_key(|key| {
        let (agent_id, session) = key.clone();
        Summary { agent_id, session, last_at, ..Summary::default() }
    });
    summary.first_at = call.timestamp;
    summary.untraced += u64::from(!call.untraced.is_empty());
    *match outcome {
        Some(Outcome::Allowed) => &mut summary.allowed,
        Some(Outcome::Held) => &mut summary.held,
        _ => &mut summary.refused,
    } += 1;
    ControlFlow::Continue(())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Named {
    agent_id: String,
    session: String,
    before: Option<u64>,
}

#[derive(Serialize)]
struct Timeline {
    /// Oldest first.
    calls: Vec<Step>,
    paths: Vec<ValuePath>,
    approvals: BTreeMap<String, Approval>,
    next_before: Option<u64>,
}

#[derive(Serialize)]
struct Step {
    decision: Box<RawValue>,
    #[serde(flatten)]
    ending: Ending,
    #[serde(skip)]
    facts: Facts,
}

#[derive(Default, Serialize)]
struct Ending {
    result: Option<Box<RawValue>>,
    /// The decision about the result, if it was flagged, changed or withheld.
    inspection: Option<Box<RawValue>>,
}

struct Facts {
    seq: u64,
    request_id: String,
    endpoint: String,
    reason: String,
    approval_id: Option<String>,
    untraced: Vec<Untraced>,
}

/// From the call that supplied a value to the one that tried to use it, each by its `seq`.
#[derive(Serialize)]
struct ValuePath {
    field: String,
    /// Only while an approval holds the call's params: the audit log leaves values out.
    value: Option<Box<RawValue>>,
    source: Option<String>,
    /// Whether the source sent the value, and did not read it.
    echo: bool,
    from: Option<u64>,
    to: u64,
}

/// Read newest first, so a result comes before its decision.
#[derive(Default)]
struct Gathered {
    steps: Vec<Step>,
    /// By request id and operation.
    endings: BTreeMap<(String, String), Ending>,
}

async fn timeline(
    State(admin): State<Arc<Admin>>,
    Extension(reader): Extension<Identity>,
    Filter(named): Filter<Named>,
) -> Answer<Timeline> {
    let (agent_id, session) = (Some(named.agent_id), Some(named.session));
    let kind = Some("decision,result".into());
    let search = Search { kind, agent_id, session, before: named.before, ..Search::default() };
    let (gathered, next_before) =
        admin.scan(search, MAX_READ_BYTES, Gathered::default(), gather).await?;
    let mut calls = gathered.steps;
    let mut approvals = BTreeMap::new();
    for id in calls.iter().filter_map(|step| step.facts.approval_id.as_ref()) {
        // The log is worth showing even while the store is down.
        if approvals.len() < MAX_APPROVALS && !approvals.contains_key(id) {
            let Ok(approval) = admin.engine.approval(id).await else { break };
            approvals.extend(approval.map(|approval| (id.clone(), shown_to(&reader, approval))));
        }
    }
    calls.reverse();
    let paths = calls.iter().flat_map(|step| paths_to(&step.facts, &calls, &approvals)).collect();
    Ok(Json(Timeline { calls, paths, approvals, next_before }))
}

fn gather(gathered: &mut Gathered, record: Stored<'_>, fields: Fields<'_>) -> ControlFlow<()> {
    let Ok(raw) = RawValue::from_string(record.text.into()) else {
        return ControlFlow::Continue(());
    };
    let key = (fields.request_id.into_owned(), fields.endpoint.unwrap_or_default());
    if record.kind == "result" {
        gathered.endings.entry(key).or_default().result = Some(raw);
    } else if fields.stage.is_some() {
        gathered.endings.entry(key).or_default().inspection.get_or_insert(raw);
    } else {
        let was_sent = fields.allowed == Some(true);
        let ending = was_sent.then(|| gathered.endings.remove(&key)).flatten().unwrap_or_default();
        let (request_id, endpoint) = key;
        let (approval_id, untraced) = (fields.approval_id, fields.untraced);
        let reason = fields.reason.unwrap_or_default();
        let facts = Facts { seq: record.seq, request_id, endpoint, reason, approval_id, untraced };
        gathered.steps.push(Step { decision: raw, ending, facts });
    }
    if gathered.steps.len() < MAX_CALLS && gathered.endings.len() < MAX_ENDINGS {
        ControlFlow::Continue(())
    } else {
        ControlFlow::Break(())
    }
}

fn paths_to(
    user: &Facts,
    calls: &[Step],
    approvals: &BTreeMap<String, Approval>,
) -> Vec<ValuePath> {
    let approval = user.approval_id.as_ref().and_then(|id| approvals.get(id));
    let approval = approval.filter(|approval| !approval.redacted);
    let path = |Untraced { field, source }: &Untraced| {
        // A source reads `what (request id)`.
        let parts = source.as_ref().and_then(|source| source.strip_suffix(')')?.rsplit_once(" ("));
        let from = parts.and_then(|(what, request_id)| {
            let earlier = calls.iter().map(|step| &step.facts).filter(|call| call.seq <= user.seq);
            // An agent chooses its request ids, and may repeat one.
            let named = earlier.filter(|call| call.request_id == request_id);
            named.max_by_key(|call| (call.endpoint == what, call.seq < user.seq))
        });
        ValuePath {
            field: field.clone(),
            value: approval.and_then(|approval| value_at(&approval.params, field)),
            source: parts.map(|(what, _)| what.into()),
            echo: user
                .reason
                .contains(&format!("is an echo: {}", source.as_deref().unwrap_or("-"))),
            from: from.map(|call| call.seq),
            to: user.seq,
        }
    };
    user.untraced.iter().map(path).collect()
}

/// A list if the field's path leads to several.
fn value_at(params: &RawValue, field: &str) -> Option<Box<RawValue>> {
    let Value::Object(params) = json::parse(params.get().as_bytes()).ok()?.to_value() else {
        return None;
    };
    let mut values = Vec::new();
    let Ok(()) = field.parse::<FieldPath>().ok()?.visit::<Infallible>(&params, &mut |found| {
        if let Found::Value(value) = found {
            values.push(value.clone());
        }
        Ok(())
    });
    match values.as_slice() {
        [] => None,
        [only] => serde_json::value::to_raw_value(only).ok(),
        several => serde_json::value::to_raw_value(several).ok(),
    }
}
