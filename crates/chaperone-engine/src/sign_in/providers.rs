//! Signing in with an identity provider's JWT.

mod key_set;

use std::time::Duration;

use chaperone_call::{Refusal, Timestamp};
use chaperone_policy::{Config, IdentityProvider};
use jsonwebtoken::DecodingKey;
use jsonwebtoken::dangerous::insecure_decode_claims;
use jsonwebtoken::errors::ErrorKind;
use secrecy::ExposeSecret;
use serde_json::Value as Json;

use crate::sign_in::{Identity, Proof, not_valid};
use crate::tokens::{CLOCK_SKEW, Jwt, validation};
use crate::{Engine, ids};
pub(crate) use key_set::KeySets;

impl Engine {
    pub(crate) async fn identify_by_provider(
        &self,
        config: &Config,
        jwt: &Jwt<'_>,
    ) -> Result<Identity, Refusal> {
        // Unverified, this only picks the providers to try.
        let claims = insecure_decode_claims::<Json>(jwt.text).unwrap_or_default();
        let issuer = claims.get("iss").and_then(Json::as_str);
        let mut refusal = not_valid();
        for (name, provider) in config.settings.identity_providers.iter() {
            if Some(provider.issuer.as_str()) == issuer {
                let verified = self.verify_with(name, provider, jwt).await;
                match verified.and_then(|claims| self.identity_in(config, name, provider, &claims))
                {
                    Ok(identity) => return Ok(identity),
                    Err(cause) => refusal = cause.by_rule(&provider.source),
                }
            }
        }
        Err(refusal)
    }

    async fn verify_with(
        &self,
        name: &str,
        provider: &IdentityProvider,
        jwt: &Jwt<'_>,
    ) -> Result<Json, Refusal> {
        let algorithm = jwt.header.alg;
        if provider.algorithm.parse().ok() != Some(algorithm) {
            return Err(refused(name, &format!("is not signed with {}", provider.algorithm)));
        }
        if jwt.header.crit.is_some() {
            return Err(refused(name, "has a critical header that Chaperone does not know"));
        }
        let keys = match (&provider.secret, &provider.jwks_url) {
            (Some(secret), _) => {
                Vec::from_iter(DecodingKey::from_secret(secret.expose_secret().as_bytes()))
            }
            (_, Some(url)) => self.provider_keys(name, url, &jwt.header).await?,
            (None, None) => Vec::new(),
        };
        let mut rules = validation(algorithm, &provider.issuer);
        rules.set_audience(&[&provider.audience]);
        rules.required_spec_claims.insert("aud".into());
        for key in &keys {
            match jsonwebtoken::decode(jwt.text, key, &rules).map_err(|error| error.into_kind()) {
                Ok(token) => return Ok(token.claims),
                Err(ErrorKind::InvalidAudience) => {
                    return Err(refused(name, "is for another audience"));
                }
                Err(ErrorKind::MissingRequiredClaim(claim)) => {
                    return Err(refused(name, &format!("has no {claim} claim")));
                }
                Err(_) => {}
            }
        }
        Err(refused(name, "has no valid signature"))
    }

    fn identity_in(
        &self,
        config: &Config,
        name: &str,
        provider: &IdentityProvider,
        claims: &Json,
    ) -> Result<Identity, Refusal> {
        let now = self.clock.now();
        let expires_at = claims.get("exp").and_then(time).filter(|at| now < *at);
        let expires_at = expires_at.ok_or_else(|| refused(name, "has expired"))?;
        if claims.get("nbf").is_some_and(|nbf| time(nbf).is_none_or(|at| now.plus(CLOCK_SKEW) < at))
        {
            return Err(refused(name, "is not valid yet"));
        }
        let named = text(claims, &provider.agent_claim).and_then(|value| match &provider.agents {
            Some(agents) => config.policy.agent(agents.get(&value)?),
            None => config.policy.agent(&value),
        });
        let agent = named.ok_or_else(|| {
            refused(name, &format!("names no agent in its {} claim", provider.agent_claim))
        })?;
        let user = provider.user_claim.as_ref().and_then(|claim| text(claims, claim));
        Ok(Identity {
            user: user.as_deref().map(ids::plain_or_hashed),
            ..Identity::of(agent, Proof::Provider { name: name.into(), expires_at })
        })
    }
}

fn refused(provider: &str, cause: &str) -> Refusal {
    Refusal::unauthenticated(format!("the token from {provider} {cause}"))
}

fn time(seconds: &Json) -> Option<Timestamp> {
    Some(Timestamp(0).plus(Duration::try_from_secs_f64(seconds.as_f64()?).ok()?))
}

fn text(claims: &Json, name: &str) -> Option<String> {
    match claims.get(name)? {
        Json::String(text) if !text.is_empty() => Some(text.clone()),
        Json::Number(number) => Some(number.to_string()),
        _ => None,
    }
}
