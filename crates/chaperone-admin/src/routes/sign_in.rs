//! Signing a browser in and out.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Extension, Json};
use chaperone_engine::Operator;
use chaperone_policy::key_hash;
use serde::Deserialize;
use serde_json::json;

use super::Routes;
use crate::Admin;
use crate::auth::{Identity, Proof};
use crate::error::{Answer, ApiError};
use crate::input::{Change, read_body};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/admin/me", get(me))
        .route("/admin/sign-in-codes", post(new_code))
        .route("/admin/sign-out", post(sign_out))
}

async fn me(State(admin): State<Arc<Admin>>, Extension(identity): Extension<Identity>) -> Answer {
    let (name, role) = (identity.name, identity.role);
    Ok(Json(match &admin.engine.config().settings.tenant {
        Some(tenant) => json!({"name": name, "role": role, "tenant": tenant}),
        None => json!({"name": name, "role": role}),
    }))
}

async fn new_code(
    State(admin): State<Arc<Admin>>,
    Extension(identity): Extension<Identity>,
    Change(by, _): Change,
) -> Answer {
    if identity.proof == Proof::SignIn {
        let message = "a sign-in cannot prolong itself; use the operator's own token";
        return Err(ApiError::new(StatusCode::FORBIDDEN, message));
    }
    let now = admin.engine.clock().now();
    let (code, expires_at) = admin.sign_ins.new_code(by.name, identity.token, now);
    Ok(Json(json!({"code": code, "expires_at": expires_at})))
}

#[derive(Deserialize)]
struct Presented {
    code: String,
}

/// Anyone may ask: the code is the proof.
pub(super) async fn exchange(State(admin): State<Arc<Admin>>, request: Request) -> Answer {
    let presented: Presented = serde_json::from_slice(&read_body(request).await?)
        .map_err(|_| ApiError::invalid("expected a JSON object with `code`"))?;
    let spent = || ApiError::new(StatusCode::UNAUTHORIZED, "the link has expired or been used");
    let exchanged = admin.sign_ins.exchange(&presented.code, admin.engine.clock().now());
    let (token, sign_in) = exchanged.ok_or_else(spent)?;
    let Identity { name, role, .. } = admin.identify(key_hash(&token)).ok_or_else(spent)?;
    let details = json!({"role": role, "expires_at": sign_in.expires_at});
    admin.engine.record_change(&Operator::named(&name), "operator.sign_in", details).await;
    Ok(Json(json!({"token": token, "name": name, "role": role, "expires_at": sign_in.expires_at})))
}

async fn sign_out(
    State(admin): State<Arc<Admin>>,
    Extension(identity): Extension<Identity>,
) -> Answer {
    Ok(Json(json!({"signed_out": admin.sign_ins.end(&identity.token)})))
}
