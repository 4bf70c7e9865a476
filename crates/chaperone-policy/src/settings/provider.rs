//! An identity provider whose JWTs sign agents in.

use std::collections::BTreeMap;

use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use super::values::some_web_url;

const SHARED_SECRET_ALGORITHMS: [&str; 3] = ["HS256", "HS384", "HS512"];
const PUBLIC_KEY_ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IdentityProvider {
    pub issuer: String,
    pub audience: String,
    pub algorithm: String,
    pub secret: Option<SecretString>,
    #[serde(default, deserialize_with = "some_web_url")]
    pub jwks_url: Option<url::Url>,
    /// The claim that names the agent.
    #[serde(default = "subject")]
    pub agent_claim: String,
    /// The claim that names the user whom the agent acts for.
    pub user_claim: Option<String>,
    /// From that claim's value to an agent. Without it, the value is the agent's name.
    pub agents: Option<BTreeMap<String, String>>,
}

fn subject() -> String {
    "sub".into()
}

impl IdentityProvider {
    pub(super) fn check(&self) -> Result<(), String> {
        let algorithms: &[&str] = match (&self.secret, &self.jwks_url) {
            (Some(secret), None) if secret.expose_secret().len() < 32 => {
                return Err("`secret` must be at least 32 bytes long".into());
            }
            (Some(_), None) => &SHARED_SECRET_ALGORITHMS,
            (None, Some(_)) => &PUBLIC_KEY_ALGORITHMS,
            _ => return Err("give exactly one of secret and jwks_url".into()),
        };
        if self.issuer.is_empty() || self.audience.is_empty() {
            return Err("`issuer` and `audience` cannot be empty".into());
        }
        if !algorithms.contains(&self.algorithm.as_str()) {
            return Err(format!("`algorithm` must be one of {} here", algorithms.join(", ")));
        }
        Ok(())
    }
}
