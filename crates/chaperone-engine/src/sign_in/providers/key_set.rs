//! A provider's public keys, followed through their rotation.

use std::sync::Arc;
use std::time::Duration;

use chaperone_call::{Control, Refusal, Timestamp};
use foldhash::HashMap;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, DecodingKey, Header};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::Value as Json;
use url::Url;

use crate::Engine;
use crate::fetched::{Dated, FetchError, Fetched, read_json};

const RENEW_AFTER: Duration = Duration::from_secs(300);
/// A key that the provider has removed works no longer than this, even if it cannot be reached.
const EXPIRE_AFTER: Duration = Duration::from_secs(600);
/// Anyone can make up a key id, so that causes a fetch no more often than this.
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(2);
/// For a token that names no key, as each try costs a signature check.
const MAX_TRIED: usize = 4;

#[derive(Default)]
pub(crate) struct KeySets(Mutex<HashMap<Url, Arc<Fetched<KeySet>>>>);

struct KeySet {
    keys: Vec<Key>,
    fetched_at: Timestamp,
}

struct Key {
    kid: Option<String>,
    algorithm: Option<Algorithm>,
    public: DecodingKey,
}

#[derive(Deserialize)]
struct Published {
    keys: Vec<Json>,
}

impl Engine {
    /// The keys that may have signed a token with this header.
    pub(super) async fn provider_keys(
        &self,
        provider: &str,
        url: &Url,
        header: &Header,
    ) -> Result<Vec<DecodingKey>, Refusal> {
        let held = self.key_sets.0.lock().entry(url.clone()).or_default().clone();
        let suits = |set: &KeySet| {
            set.keys_for(header).next().is_some()
                || self.clock.now() < set.fetched_at.plus(LOOK_AGAIN_AFTER)
        };
        let fetch = || {
            let request = self.client().map(|client| client.get(url.clone()));
            let (clock, provider) = (self.clock.clone(), provider.to_owned());
            async move {
                let asked = async { read_json(request.map_err(FetchError::Unreachable)?).await };
                let published: Published = asked.await.inspect_err(|error| {
                    tracing::error!(provider, "the identity provider's jwks_url {error}")
                })?;
                let (keys, now) = (published.keys.into_iter().filter_map(Key::read), clock.now());
                Ok(Dated {
                    value: KeySet { keys: keys.collect(), fetched_at: now },
                    renew_at: now.plus(RENEW_AFTER),
                    expires_at: now.plus(EXPIRE_AFTER),
                })
            }
        };
        let set = held.get(self, suits, fetch).await.map_err(|_| {
            Refusal::new(Control::Unavailable, format!("the keys of {provider} cannot be fetched"))
        })?;
        Ok(set.value.keys_for(header).take(MAX_TRIED).cloned().collect())
    }
}

impl KeySet {
    fn keys_for(&self, header: &Header) -> impl Iterator<Item = &DecodingKey> {
        let fits = |key: &&Key| {
            (header.kid.is_none() || header.kid == key.kid)
                && key.algorithm.is_none_or(|own| own == header.alg)
                && key.public.family().algorithms().contains(&header.alg)
        };
        self.keys.iter().filter(fits).map(|key| &key.public)
    }
}

impl Key {
    /// `None` for a key that is not for signatures, or of a type that is not known.
    fn read(json: Json) -> Option<Self> {
        let algorithm = json.get("alg").and_then(Json::as_str).map(str::parse).transpose().ok()?;
        let jwk: Jwk = serde_json::from_value(json).ok()?;
        let signs = matches!(jwk.common.public_key_use, None | Some(PublicKeyUse::Signature));
        let public = DecodingKey::from_jwk(&jwk).ok().filter(|_| signs)?;
        Some(Self { kid: jwk.common.key_id, algorithm, public })
    }
}
