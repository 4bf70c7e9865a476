//! The routes that issue, describe and revoke access tokens.

use chaperone_call::{Refusal, Value, Verdict};
use chaperone_engine::{ApprovalStatus, Caller};
use http::StatusCode;
use serde_json::json;

use super::{params, read_object, text};
use crate::exchange::Exchange;

pub(super) async fn access(exchange: &mut Exchange, caller: &Caller) -> Result<(), Refusal> {
    let asked = read_object(exchange, &["operation", "method", "params"]).await?;
    let operation = text(&asked, "operation")?.ok_or_else(|| required("operation"))?;
    let method = text(&asked, "method")?.map(str::to_ascii_uppercase);
    let has_params = asked.get("params").is_some_and(|params| *params != Value::Null);
    let params = Some(params(&asked)?).filter(|_| has_params);
    match exchange.engine.issue_access(caller, operation, method.as_deref(), params).await {
        Ok(token) => exchange.respond_json(StatusCode::OK, &token).await,
        Err(held) if is_pending(&held) => exchange.respond_json(StatusCode::ACCEPTED, &held).await,
        Err(verdict) => exchange.refuse(&verdict).await,
    }
    Ok(())
}

pub(super) async fn introspect(exchange: &mut Exchange, caller: &Caller) -> Result<(), Refusal> {
    let token = read_token(exchange).await?;
    let claims = exchange.engine.introspect_own(caller, &token).await?;
    exchange.respond_json(StatusCode::OK, &claims).await;
    Ok(())
}

pub(super) async fn revoke(exchange: &mut Exchange, caller: &Caller) -> Result<(), Refusal> {
    let token = read_token(exchange).await?;
    let revoked = exchange.engine.revoke_own(caller, &token).await?;
    exchange.respond_json(StatusCode::OK, &json!({"revoked": revoked})).await;
    Ok(())
}

pub(super) async fn key_set(exchange: &mut Exchange) -> Result<(), Verdict> {
    let keys = exchange.engine.key_set().await;
    let keys = keys.map_err(|refusal| exchange.engine.turn_away(&exchange.arrival, refusal))?;
    exchange.respond_json(StatusCode::OK, &keys).await;
    Ok(())
}

async fn read_token(exchange: &mut Exchange) -> Result<String, Refusal> {
    let asked = read_object(exchange, &["token"]).await?;
    Ok(text(&asked, "token")?.ok_or_else(|| required("token"))?.into())
}

fn is_pending(verdict: &Verdict) -> bool {
    let approval = verdict.refusal.as_ref().and_then(|refusal| refusal.approval.as_ref());
    approval.is_some_and(|approval| approval.status == ApprovalStatus::Pending.name())
}

fn required(field: &str) -> Refusal {
    Refusal::malformed(format!("{field} is required"))
}
