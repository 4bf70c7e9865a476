//! Who is asking, and whether they may. Loopback is no exception: agents often share the machine.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use chaperone_engine::Operator;
use chaperone_policy::{KeyHash, OperatorRole, key_hash};

use crate::error::ApiError;
use crate::{Admin, websocket};

/// Whoever holds the admin token, unless they say who they are.
const UNNAMED: &str = "admin";

#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub name: String,
    pub role: OperatorRole,
    pub proof: Proof,
    /// Of the token that was shown.
    pub token: KeyHash,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proof {
    /// It is shared, so it names nobody.
    AdminToken,
    OperatorToken,
    SignIn,
}

pub(crate) async fn require_token(
    State(admin): State<Arc<Admin>>,
    mut request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let token = bearer(headers).or_else(|| websocket::token(headers));
    let token = token.filter(|token| !token.is_empty());
    let Some(identity) = token.and_then(|token| admin.identify(key_hash(token))) else {
        let message = "send the admin token as `Authorization: Bearer <token>`";
        let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
        return (challenge, ApiError::new(StatusCode::UNAUTHORIZED, message)).into_response();
    };
    let needed = role_for(request.method(), request.uri().path());
    if identity.role < needed {
        let (own, needed) = (identity.role.name(), needed.name());
        let message = format!("this takes the role {needed}, and {} has {own}", identity.name);
        return ApiError::new(StatusCode::FORBIDDEN, message).into_response();
    }
    request.extensions_mut().insert(identity);
    next.run(request).await
}

/// A change that is not listed here takes an admin.
pub(crate) fn role_for(method: &Method, path: &str) -> OperatorRole {
    match path.split('/').skip(1).collect::<Vec<_>>().as_slice() {
        _ if method.is_safe() => OperatorRole::Viewer,
        ["admin", "dry-run" | "sign-in-codes" | "sign-out"] => OperatorRole::Viewer,
        // Stopping an agent is safe to hand out. Starting it again is not.
        ["admin", "approvals", _, "approve" | "deny"]
        | ["admin", "agents", _, "freeze"]
        | ["admin", "freeze"] => OperatorRole::Approver,
        _ => OperatorRole::Admin,
    }
}

impl Admin {
    /// A sign-in ends with the token that it came from, and follows that token's role.
    pub(crate) fn identify(&self, token: KeyHash) -> Option<Identity> {
        self.holder_of(token).or_else(|| {
            let sign_in = self.sign_ins.find(&token, self.engine.clock().now())?;
            let role = self.holder_of(sign_in.parent)?.role;
            Some(Identity { name: sign_in.name, role, proof: Proof::SignIn, token })
        })
    }

    fn holder_of(&self, token: KeyHash) -> Option<Identity> {
        let config = self.engine.config();
        let named = config.settings.admin.operator_with(&token, self.engine.clock().now());
        let (name, role, proof) = match named {
            Some((name, role)) => (name, role, Proof::OperatorToken),
            None if self.is_admin_token(&token) => {
                (UNNAMED, OperatorRole::Admin, Proof::AdminToken)
            }
            None => return None,
        };
        Some(Identity { name: name.into(), role, proof, token })
    }

    /// Only the admin token's holder states a name, and cannot pass for a named operator.
    pub(crate) fn author(&self, identity: &Identity, stated: Option<String>) -> Operator {
        let name = match stated.filter(|_| identity.proof == Proof::AdminToken) {
            Some(name) if self.engine.config().settings.admin.has_operator(&name) => {
                format!("{name} (admin token)")
            }
            Some(name) => name,
            None => identity.name.clone(),
        };
        Operator { name }
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let value = str::from_utf8(headers.get(header::AUTHORIZATION)?.as_bytes()).ok()?;
    let (scheme, token) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
