//! Asking whether a token still holds, and ending it early.

use chaperone_call::{Control, Refusal, Timestamp};
use chaperone_store::{Admission, Claim, Freeze, Revocation, StoreError};
use serde_json::{Value as Json, json};

use super::access::LIFETIME;
use super::session::SessionClaims;
use super::{Access, CLOCK_SKEW, Jwt, TokenKind};
use crate::engine::store_down;
use crate::{ALL_AGENTS, Caller, Engine, Operator, SteeringError};

/// So that no agent can fill the roster, and leave no room for an operator's revocations.
const OWN_REVOCATIONS: Claim<'_> =
    Claim { counter: "revoked tokens", window: LIFETIME, limit: 1000, amount: 1 };

impl Engine {
    /// The claims of a token that would be accepted now, in the form of RFC 7662.
    pub async fn introspect(&self, token: &str) -> Result<Json, Refusal> {
        let Some(jwt) = Jwt::read(token) else { return Ok(introspection(None::<()>)) };
        self.store.refresh_roster().await.map_err(store_down)?;
        if jwt.kind() == Some(TokenKind::Session) {
            let verified = self.verify::<SessionClaims>(&jwt, TokenKind::Session).await;
            return Ok(introspection(unless_refused(verified)?.map(|(claims, _)| claims)));
        }
        let active = async {
            let identity = self.identify_token(&self.config(), &jwt).await?;
            self.check_not_frozen(&identity.agent)?;
            Ok(identity.token)
        };
        Ok(introspection(unless_refused(active.await)?.flatten()))
    }

    /// The same for an agent, to whom any access token but its own is inactive.
    pub async fn introspect_own(&self, caller: &Caller, token: &str) -> Result<Json, Refusal> {
        Ok(introspection(self.own_token(caller, token).await?))
    }

    /// Takes a token of either kind, or its id. Gives the id.
    pub async fn revoke_token(&self, by: &Operator, token: &str) -> Result<String, SteeringError> {
        // An operator may revoke any id, so the signature does not matter.
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<Json>(token).ok();
        let id = claims.as_ref().and_then(|claims| claims.get("jti")?.as_str()).unwrap_or(token);
        let is_its_id = |kind: &TokenKind| {
            let digits = id.strip_prefix(kind.id_prefix());
            digits.is_some_and(|digits| digits.len() == 32 && hex::decode(digits).is_ok())
        };
        let kind = TokenKind::ALL.into_iter().find(is_its_id).ok_or_else(|| {
            SteeringError::Invalid("expected a token that Chaperone issued, or its jti".into())
        })?;
        self.revoke(by, id, self.clock.now().plus(kind.longest_life() + CLOCK_SKEW)).await?;
        Ok(id.into())
    }

    /// Says whether the token was the agent's, and active.
    pub async fn revoke_own(&self, caller: &Caller, token: &str) -> Result<bool, Refusal> {
        let Some(access) = self.own_token(caller, token).await? else { return Ok(false) };
        let admission = self.store.admit(&caller.agent.id, &[OWN_REVOCATIONS]).await;
        if let Admission::Refused { retry_after, .. } = admission.map_err(store_down)? {
            let refusal =
                Refusal::new(Control::RateLimiting, "the agent has revoked too many tokens");
            return Err(Refusal { retry_after: Some(retry_after), ..refusal });
        }
        let by = Operator::named(&format!("agent {}", caller.agent.id));
        self.revoke(&by, access.id(), access.registered.expires_at()).await.map_err(store_down)?;
        Ok(true)
    }

    /// Called before a freeze is lifted, so that the tokens from before it stay dead.
    pub(crate) async fn revoke_tokens_of_frozen(&self, agent: &str) -> Result<(), StoreError> {
        self.store.refresh_roster().await?;
        if self.store.roster()?.get::<Freeze>(agent).is_none() {
            return Ok(());
        }
        let expires_at = self.clock.now().plus(LIFETIME);
        self.store.enter(Revocation { token_id: all_tokens_of(agent), expires_at }).await
    }

    pub(super) fn check_no_freeze_since(&self, agent: &str, at: Timestamp) -> Result<(), Refusal> {
        let roster = self.store.roster().map_err(store_down)?;
        let covers = |whose: &&str| {
            let revoked = roster.get::<Revocation>(&all_tokens_of(whose));
            revoked.is_some_and(|revoked| at.plus(LIFETIME) < revoked.expires_at)
        };
        if [agent, ALL_AGENTS].iter().any(covers) {
            return Err(TokenKind::Access.refusal("was issued before a freeze"));
        }
        Ok(())
    }

    pub(super) fn check_in_force(
        &self,
        kind: TokenKind,
        id: &str,
        expires_at: Timestamp,
    ) -> Result<(), Refusal> {
        if expires_at <= self.clock.now() {
            return Err(kind.refusal("has expired"));
        }
        match self.store.roster().map_err(store_down)?.get::<Revocation>(id) {
            Some(_) => Err(kind.refusal("has been revoked")),
            None => Ok(()),
        }
    }

    /// A caller that showed a token owns that one alone.
    async fn own_token(
        &self,
        caller: &Caller,
        token: &str,
    ) -> Result<Option<Box<Access>>, Refusal> {
        let Some(jwt) = Jwt::read(token) else { return Ok(None) };
        let identity = unless_refused(self.identify_token(caller.config(), &jwt).await)?;
        let access =
            identity.filter(|own| own.agent.id == caller.agent.id).and_then(|own| own.token);
        Ok(access.filter(|access| caller.token.as_ref().is_none_or(|own| own.id() == access.id())))
    }

    async fn revoke(
        &self,
        by: &Operator,
        id: &str,
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        self.store.enter(Revocation { token_id: id.into(), expires_at }).await?;
        self.record_change(by, "token.revoke", json!({"token_id": id})).await;
        Ok(())
    }
}

/// No token's id holds a space.
fn all_tokens_of(agent: &str) -> String {
    format!("all of {agent}")
}

/// An outage says nothing about the token.
fn unless_refused<T>(result: Result<T, Refusal>) -> Result<Option<T>, Refusal> {
    match result {
        Err(refusal) if refusal.control == Control::Unavailable => Err(refusal),
        result => Ok(result.ok()),
    }
}

fn introspection(claims: Option<impl serde::Serialize>) -> Json {
    let mut fields = match json!(claims) {
        Json::Object(fields) => fields,
        _ => serde_json::Map::new(),
    };
    fields.remove("parent");
    fields.insert("active".into(), claims.is_some().into());
    fields.into()
}
