//! The routes under `/gateway/`, which Chaperone answers itself.

mod probes;
mod tokens;

use chaperone_call::{Call, Control, Params, Refusal, Value, Verdict, json, shown};
use chaperone_engine::{Caller, Purpose};
use chaperone_protocol::model;
use chaperone_protocol::rest::{self, Request};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde_json::json;

use crate::exchange::Exchange;
use crate::wiring::no_upstream;

pub(crate) async fn serve(exchange: &mut Exchange) -> Result<(), Verdict> {
    let (method, path) = (exchange.head().method.clone(), exchange.target().0.to_owned());
    let route: Vec<_> = path.split('/').skip(2).collect();
    if let ("GET" | "HEAD", ["health"]) = (method.as_str(), route.as_slice()) {
        probes::health(exchange).await;
        return Ok(());
    }
    if let ("GET" | "HEAD", ["ready"]) = (method.as_str(), route.as_slice()) {
        probes::ready(exchange).await;
        return Ok(());
    }
    if let ("GET" | "HEAD", ["jwks.json"] | [".well-known", "jwks.json"]) =
        (method.as_str(), route.as_slice())
    {
        return tokens::key_set(exchange).await;
    }
    let caller = exchange.sign_in().await?;
    let served = match (method.as_str(), route.as_slice()) {
        ("POST", ["secure"]) => secure(exchange, &caller).await,
        ("POST", ["access"]) => tokens::access(exchange, &caller).await,
        ("POST", ["introspect"]) => tokens::introspect(exchange, &caller).await,
        ("POST", ["revoke"]) => tokens::revoke(exchange, &caller).await,
        ("GET", ["approvals", id]) => approval(exchange, &caller, id).await,
        _ => Err(Refusal::undescribed("/gateway/ is reserved, and has no such route")),
    };
    match served {
        Ok(()) => Ok(()),
        Err(refusal) => Err(exchange.engine.refuse(&caller, None, refusal).await),
    }
}

/// Judges a call that the agent will make for itself.
async fn secure(exchange: &mut Exchange, caller: &Caller) -> Result<(), Refusal> {
    let asked =
        read_object(exchange, &["endpoint", "method", "params", "user_prompt", "agent_id"]).await?;
    let engine = exchange.engine.clone();
    if text(&asked, "agent_id")?.is_some_and(|claimed| claimed != caller.agent.id) {
        return Err(Refusal::new(Control::AgentIdentity, "agent_id does not name the key's agent"));
    }
    engine.hear_user(caller, text(&asked, "user_prompt")?.unwrap_or_default()).await?;
    let endpoint =
        text(&asked, "endpoint")?.ok_or_else(|| Refusal::malformed("endpoint is required"))?;
    let method = text(&asked, "method")?.map(str::to_ascii_uppercase);
    let verdict = match describe(exchange, caller, endpoint, method, params(&asked)?) {
        Ok(call) => match engine.judge(caller, call, Purpose::Verdict, exchange.gone()).await {
            Ok(permit) => engine.finish_unsent(caller, permit),
            Err(verdict) => verdict,
        },
        Err(refusal) => engine.refuse(caller, None, refusal).await,
    };
    exchange.respond_json(StatusCode::OK, &verdict).await;
    Ok(())
}

/// `endpoint` is an operation's name, or a path as the agent would call it.
fn describe(
    exchange: &Exchange,
    caller: &Caller,
    endpoint: &str,
    method: Option<String>,
    params: Params,
) -> Result<Call, Refusal> {
    if !endpoint.starts_with('/') {
        let operation = caller.config().operation(endpoint);
        let method = operation.map(|operation| operation.usual_method(method.as_deref()).into());
        return Ok(Call {
            operation: endpoint.into(),
            method: method.unwrap_or_default(),
            params,
            ..Call::default()
        });
    }
    let method = method.as_deref().unwrap_or("POST");
    let (path, query) = endpoint.split_once('?').unwrap_or((endpoint, ""));
    let (upstream, path) =
        caller.config().settings.route(exchange.host(), path).ok_or_else(no_upstream)?;
    // The params stand for a JSON body, so that they are read just as a real request's would be.
    let body: bytes::Bytes = serde_json::to_vec(&params).unwrap_or_default().into();
    if let Some(route) = crate::model::route(upstream, method, path)? {
        let request = model::Request::read(&route, query, &body)?;
        return Ok(Call {
            operation: [&upstream.name, ".", route.api.operation()].concat(),
            method: method.into(),
            params: request.params(),
            said: request.said(),
            ..Call::default()
        });
    }
    let routed = crate::rest::route(caller, upstream, method, path)?;
    let headers = HeaderMap::from_iter([(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/json"),
    )]);
    let limit = caller.config().settings.limits.request_body;
    let call =
        rest::decode(routed, Request { method, query, headers: &headers, body: &body, limit })?;
    Ok(Call { unread: None, fit: None, ..crate::rest::with_path(call, caller, path) })
}

async fn approval(exchange: &mut Exchange, caller: &Caller, id: &str) -> Result<(), Refusal> {
    // Another agent's approval is answered like one that does not exist.
    match exchange.engine.approval_of(caller, id).await? {
        Some(approval) => {
            let body = json!({"id": approval.id, "status": approval.status, "expires_at": approval.expires_at});
            exchange.respond_json(StatusCode::OK, &body).await;
        }
        None => {
            let error =
                json!({"type": "not_found", "message": "this agent has no approval with that id"});
            exchange.respond_json(StatusCode::NOT_FOUND, &json!({"error": error})).await;
        }
    }
    Ok(())
}

/// A JSON object with no fields but those `known`. Nothing is forwarded, so any content type does.
pub(crate) async fn read_object(
    exchange: &mut Exchange,
    known: &[&str],
) -> Result<Params, Refusal> {
    exchange.check_head()?;
    let body = exchange.read_body().await?;
    let limit = exchange.arrival.config.settings.limits.request_body;
    let body = rest::decompress(&exchange.head().headers, &body, limit)?;
    let Value::Object(object) = json::parse(&body).map_err(rest::unreadable_json)?.to_value()
    else {
        return Err(Refusal::malformed("the body must be a JSON object"));
    };
    if let Some((name, _)) = object.iter().find(|(name, _)| !known.contains(name)) {
        return Err(Refusal::malformed(format!(
            "unknown field {}; expected {}",
            shown(name),
            known.join(", ")
        )));
    }
    Ok(object)
}

pub(crate) fn text<'a>(object: &'a Params, name: &str) -> Result<Option<&'a str>, Refusal> {
    match object.get(name) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(other) => {
            Err(Refusal::malformed(format!("{name} must be a string, not {}", other.kind())))
        }
    }
}

pub(crate) fn params(object: &Params) -> Result<Params, Refusal> {
    match object.get("params") {
        None | Some(Value::Null) => Ok(Params::default()),
        Some(Value::Object(params)) => Ok(params.clone()),
        Some(other) => {
            Err(Refusal::malformed(format!("params must be an object, not {}", other.kind())))
        }
    }
}
