//! Session tokens: the host application names the session, so the agent cannot leave its past.

use std::time::Duration;

use chaperone_call::{Control, Refusal, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Jwt, Registered, TokenKind};
use crate::sign_in::DEFAULT_SESSION;
use crate::{Caller, Engine, Operator, SteeringError, ids};

/// Access tokens have no audience, so a backend that expects none turns a session token away.
pub(super) const AUDIENCE: &str = "chaperone-session";
/// Starts the id of a signed session. No plain id holds a slash, so no agent can pick one.
const SIGNED: &str = "signed/";
const USUAL_LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub struct SessionRequest {
    pub agent_id: String,
    /// `None` starts a new session.
    pub session: Option<String>,
    pub user: Option<String>,
    pub lifetime: Option<Duration>,
}

#[derive(Serialize)]
pub struct SessionToken {
    pub token: String,
    pub token_id: String,
    pub agent_id: String,
    pub session: String,
    pub user: Option<String>,
    pub expires_in: u64,
}

/// The session token that a caller showed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SignedSession {
    pub(super) token_id: String,
    pub(super) expires_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SessionClaims {
    #[serde(flatten)]
    pub registered: Registered,
    aud: String,
    session: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<String>,
}

impl AsRef<Registered> for SessionClaims {
    fn as_ref(&self) -> &Registered {
        &self.registered
    }
}

impl Engine {
    pub async fn issue_session(
        &self,
        by: &Operator,
        request: SessionRequest,
    ) -> Result<SessionToken, SteeringError> {
        let SessionRequest { agent_id, session, user, lifetime } = request;
        self.named_agent(&agent_id).await?;
        let longest = TokenKind::Session.longest_life().as_secs();
        let expires_in = lifetime.unwrap_or(USUAL_LIFETIME).as_secs();
        if !(1..=longest).contains(&expires_in) {
            return Err(SteeringError::Invalid(format!("expires_in is 1 to {longest} seconds")));
        }
        if [&session, &user].into_iter().flatten().any(String::is_empty) {
            return Err(SteeringError::Invalid("session and user cannot be empty".into()));
        }
        let session = session.unwrap_or_else(|| ids::random::<12>(""));
        let lifetime = Duration::from_secs(expires_in);
        let claims = SessionClaims {
            registered: Registered::new(TokenKind::Session, &agent_id, self.clock.now(), lifetime),
            aud: AUDIENCE.into(),
            session: ids::plain_or_hashed(&session),
            user: user.as_deref().map(ids::plain_or_hashed),
        };
        let token = self.signer().await?.sign(TokenKind::Session, &claims)?;
        let details = json!({
            "agent_id": agent_id,
            "session": format!("{SIGNED}{}", claims.session),
            "user": claims.user,
            "token_id": claims.registered.jti,
            "expires_at": claims.registered.expires_at(),
        });
        self.record_change(by, "session.issue", details).await;
        let token_id = claims.registered.jti;
        Ok(SessionToken { token, token_id, agent_id, session, user, expires_in })
    }

    /// Puts the caller into the session that its access token names, or else that `shown` does.
    pub(crate) async fn enter_session(
        &self,
        caller: &mut Caller,
        shown: Option<&str>,
    ) -> Result<(), Refusal> {
        // A token that was bought without a session must not lead out of the one that is named.
        if let Some(token) = caller.token.as_ref().filter(|own| own.session != DEFAULT_SESSION) {
            caller.session.clone_from(&token.session);
        } else if let Some(shown) = shown.filter(|id| !id.is_empty()) {
            match Jwt::read(shown).filter(|jwt| jwt.kind().is_some()) {
                Some(jwt) => Box::pin(self.enter_signed_session(caller, &jwt)).await?,
                None => caller.session = ids::plain_or_hashed(shown),
            }
        }
        let rules = &caller.agent.session;
        if rules.signed && !caller.session.starts_with(SIGNED) {
            let reason =
                format!("{} needs a signed session token in X-Session-ID", caller.agent.id);
            return Err(Refusal::new(Control::AgentIdentity, reason).by_rule(&rules.source));
        }
        Ok(())
    }

    async fn enter_signed_session(
        &self,
        caller: &mut Caller,
        jwt: &Jwt<'_>,
    ) -> Result<(), Refusal> {
        let kind = TokenKind::Session;
        let (SessionClaims { registered, session, user, .. }, _) = self.verify(jwt, kind).await?;
        if registered.sub != caller.agent.id {
            return Err(kind.refusal("is another agent's"));
        }
        if user.is_some() && caller.user.is_some() && user != caller.user {
            return Err(kind.refusal("names another user than the identity provider does"));
        }
        caller.session = format!("{SIGNED}{session}");
        caller.user = user.or(caller.user.take());
        let expires_at = registered.expires_at();
        caller.signed_session = Some(SignedSession { token_id: registered.jti, expires_at });
        Ok(())
    }
}
