//! The client credentials grant of OAuth 2.0 (RFC 6749, section 4.4).

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use chaperone_policy::OAuthClient;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value as Json;
use url::form_urlencoded::byte_serialize;

use super::Secret;
use crate::Engine;
use crate::fetched::{Dated, FetchError, Fetched, read_json};

/// For an endpoint that does not say.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(300);
const MAX_LIFETIME: Duration = Duration::from_secs(86_400);
const MAX_TOKEN_BYTES: usize = 16 << 10;

pub(super) struct Token {
    text: SecretString,
    secret: Arc<Secret>,
}

#[derive(Deserialize)]
struct Granted {
    access_token: SecretString,
    /// A number, which some endpoints put in quotes.
    #[serde(default)]
    expires_in: Json,
}

impl Engine {
    pub(super) async fn oauth_token(
        &self,
        held: &Fetched<Token>,
        client: &OAuthClient,
        prefix: &str,
    ) -> Result<Arc<Secret>, FetchError> {
        let fetch = || {
            let (http, clock) = (self.client().cloned(), self.clock.clone());
            let (client, prefix, last) = (client.clone(), prefix.to_owned(), held.latest());
            async move {
                let asked_at = clock.now();
                let granted = ask(&http.map_err(FetchError::Unreachable)?, &client).await?;
                let lifetime = granted.lifetime();
                let text = granted.access_token;
                // The last token is still good for a while, so it is scrubbed too.
                let others =
                    last.iter().map(|last| &last.value.text).chain([&client.client_secret]);
                let secret = Some(text.expose_secret())
                    .filter(|text| (1..=MAX_TOKEN_BYTES).contains(&text.len()))
                    .and_then(|text| {
                        Secret::new(&prefix, text, others.map(ExposeSecret::expose_secret)).ok()
                    })
                    .ok_or(FetchError::Unusable("holds no token that a header can carry"))?;
                Ok(Dated {
                    value: Token { text, secret: Arc::new(secret) },
                    renew_at: asked_at.plus(lifetime * 3 / 4),
                    // A token must not run out on its way to the backend.
                    expires_at: asked_at.plus(lifetime * 19 / 20),
                })
            }
        };
        let accepted = |token: &Token| !token.secret.rejected.load(Ordering::Relaxed);
        Ok(held.get(self, accepted, fetch).await?.value.secret.clone())
    }
}

/// The standard has the client sign in with Basic, but some endpoints read only the form.
async fn ask(http: &reqwest::Client, client: &OAuthClient) -> Result<Granted, FetchError> {
    let (id, secret) = (client.client_id.as_str(), client.client_secret.expose_secret());
    let mut form = vec![("grant_type", "client_credentials")];
    form.extend(client.scope.as_deref().map(|scope| ("scope", scope)));
    form.extend(client.audience.as_deref().map(|audience| ("audience", audience)));
    let post = || http.post(client.token_url.clone());
    let encoded = |text: &str| byte_serialize(text.as_bytes()).collect::<String>();
    match read_json(post().basic_auth(encoded(id), Some(encoded(secret))).form(&form)).await {
        Err(FetchError::Status(400 | 401)) => {
            form.extend([("client_id", id), ("client_secret", secret)]);
            read_json(post().form(&form)).await
        }
        answer => answer,
    }
}

impl Granted {
    fn lifetime(&self) -> Duration {
        let seconds = self.expires_in.as_f64().or_else(|| self.expires_in.as_str()?.parse().ok());
        let lifetime = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        lifetime.filter(|span| !span.is_zero()).unwrap_or(ASSUMED_LIFETIME).min(MAX_LIFETIME)
    }
}
