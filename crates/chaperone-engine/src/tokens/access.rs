//! Access tokens: a key for one operation, in one session, for five minutes.

use std::time::Duration;

use chaperone_call::{Call, Control, Params, Refusal, Timestamp, Verdict};
use chaperone_policy::{Config, Usd};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::signing::SigningError;
use super::{Jwt, Registered, SignedSession, TokenKind};
use crate::case::{Case, Purpose, undescribed};
use crate::claims::Claims;
use crate::controls::{approval, budget, identity, rate, risk};
use crate::sign_in::{Identity, Proof};
use crate::{BudgetLeft, Caller, Engine};

pub(super) const LIFETIME: Duration = TokenKind::Access.longest_life();

#[derive(Serialize)]
pub struct AccessToken {
    pub token: String,
    pub token_type: &'static str,
    pub expires_in: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Access {
    #[serde(flatten)]
    pub(super) registered: Registered,
    pub operation: String,
    scopes: Vec<String>,
    budget_share: Option<BudgetShare>,
    /// `None` where the policy has turned risk off.
    risk_score: Option<f64>,
    pub(super) approval_id: Option<String>,
    pub session: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<String>,
    /// A sealed [`Parent`]. In the clear, a key's hash would let a backend test guesses at the key.
    parent: String,
}

/// What was left of the agent's budget when the token was issued.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct BudgetShare {
    tokens: Option<u64>,
    usd: Option<String>,
}

/// What a token was bought with. It lasts only as long as these do.
#[derive(Serialize, Deserialize)]
struct Parent {
    proof: Proof,
    session: Option<SignedSession>,
    at: Timestamp,
}

impl Access {
    pub fn id(&self) -> &str {
        &self.registered.jti
    }
}

impl AsRef<Registered> for Access {
    fn as_ref(&self) -> &Registered {
        &self.registered
    }
}

impl Engine {
    /// Decides on a request for a token, and records the decision.
    pub async fn issue_access(
        &self,
        caller: &Caller,
        operation: &str,
        method: Option<&str>,
        params: Option<Params>,
    ) -> Result<AccessToken, Verdict> {
        let Some(described) = caller.config().operation(operation) else {
            return Err(self.refuse(caller, None, undescribed(operation, "a call")).await);
        };
        let has_params = params.is_some();
        let params = params.unwrap_or_default();
        let method = described.usual_method(method).into();
        let call = Call { operation: operation.into(), method, params, ..Call::default() };
        let mut case = Case::new(caller, &call, &described, Purpose::Token);
        match self.grant_access(&mut case, has_params).await {
            Ok(token) => {
                Ok(AccessToken { token, token_type: "Bearer", expires_in: LIFETIME.as_secs() })
            }
            Err(refusal) => Err(self.refuse_case(case, refusal).await),
        }
    }

    async fn grant_access(&self, case: &mut Case<'_>, has_params: bool) -> Result<String, Refusal> {
        if case.caller.token.is_some() {
            return Err(Refusal::new(Control::AgentIdentity, "a token cannot buy another token"));
        }
        if has_params {
            self.examine(case).await?;
            // An agent that asks for a token is ready to poll, so it is never kept waiting.
            approval::check(self, case, async {}).await?;
        } else {
            identity::check(self, case)?;
            risk::check(self, case).await?;
            approval::check_without_params(self, case).await?;
        }
        // Signed first, so that a failure to sign does not use up the approval.
        let (id, token) = self.sign_access(case).await?;
        let mut claims = Claims::default();
        approval::claim(case, &mut claims);
        rate::claim_for_agent(case, &mut claims);
        risk::claim(case, &mut claims);
        let charge = self.admit(claims, case).await?;
        case.issued_token = Some(id);
        if let Err(refusal) = self.put_on_record(case).await {
            case.issued_token = None;
            charge.refund(self, case.caller).await;
            return Err(refusal);
        }
        Ok(token)
    }

    async fn sign_access(&self, case: &Case<'_>) -> Result<(String, String), Refusal> {
        let (caller, signer) = (case.caller, self.signer().await?);
        let BudgetLeft { tokens, nano_usd } = budget::left(self, caller).await?;
        let usd = nano_usd.map(|nano| Usd(nano).to_string());
        let at = self.clock.now();
        let registered = Registered::new(TokenKind::Access, &caller.agent.id, at, LIFETIME);
        let parent =
            Parent { proof: caller.proof.clone(), session: caller.signed_session.clone(), at };
        let parent = serde_json::to_string(&parent).unwrap_or_default();
        let access = Access {
            parent: signer.seal.close(&registered.jti, &parent).map_err(SigningError::Key)?,
            registered,
            operation: case.operation.name.clone(),
            scopes: vec![case.operation.name.clone()],
            budget_share: tokens.or(nano_usd).map(|_| BudgetShare { tokens, usd }),
            risk_score: case.checks.risk.map(|risk| risk.score()),
            approval_id: case.approval_id().map(Into::into),
            session: caller.session.clone(),
            user: caller.user.clone(),
        };
        let token = signer.sign(TokenKind::Access, &access)?;
        Ok((access.registered.jti, token))
    }

    pub(crate) async fn identify_token(
        &self,
        config: &Config,
        jwt: &Jwt<'_>,
    ) -> Result<Identity, Refusal> {
        let kind = TokenKind::Access;
        let (access, signer) = self.verify::<Access>(jwt, kind).await?;
        let parent = signer.seal.open(access.id(), &access.parent).ok();
        let parent: Parent = parent
            .and_then(|json| serde_json::from_str(json.expose_secret()).ok())
            .ok_or_else(|| kind.refusal("is not valid"))?;
        let orphaned = |what: &'static str| {
            move |refusal: Refusal| match refusal.control {
                Control::Unavailable => refusal,
                _ => kind.refusal(&format!("was issued to {what} that is no longer valid")),
            }
        };
        let buyer = self.identity_of(config, parent.proof, &access.registered.sub).await;
        let buyer = buyer.map_err(orphaned("a key"))?;
        if let Some(SignedSession { token_id, expires_at }) = &parent.session {
            let in_force = self.check_in_force(TokenKind::Session, token_id, *expires_at);
            in_force.map_err(orphaned("a session token"))?;
        }
        self.check_no_freeze_since(&buyer.agent.id, parent.at)?;
        Ok(Identity { user: access.user.clone(), token: Some(Box::new(access)), ..buyer })
    }
}
