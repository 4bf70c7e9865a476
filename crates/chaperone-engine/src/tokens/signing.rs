//! The ES256 keys that sign tokens. They are numbered, and the latest one signs.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chaperone_call::{Control, Refusal, Timestamp};
use chaperone_store::{Roster, SigningKey, StoreError};
use foldhash::HashMap;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use parking_lot::RwLock;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, KeyPair};
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::TokenKind;
use crate::engine::store_down;
use crate::vault::{Seal, VaultError};
use crate::{Engine, Operator, SteeringError};

/// Starts a private key that is stored as it is. Any other is sealed with the vault key.
const UNSEALED: &str = "pkcs8.";
const MAX_KEYS: usize = 32;

/// The keys that this node has opened, by their stored text.
#[derive(Default)]
pub(crate) struct Signers(RwLock<HashMap<String, Arc<Signer>>>);

pub(crate) struct Signer {
    /// Its number, then a hash of its public key, so that no other store's key has the same.
    kid: String,
    private: EncodingKey,
    public: DecodingKey,
    jwk: Json,
    /// For the part of a token that only the proxy may read.
    pub(super) seal: Seal,
}

#[derive(Debug, Serialize)]
pub struct SigningKeyEntry {
    /// `None` if this node cannot open the key.
    pub kid: Option<String>,
    pub created_at: Timestamp,
    pub retires_at: Option<Timestamp>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum SigningError {
    #[error("the signing key {0}")]
    Key(#[from] VaultError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Signer {
    fn new(number: &str, digits: &str) -> Option<Self> {
        let pkcs8 = URL_SAFE_NO_PAD.decode(digits).ok()?;
        let pair = EcdsaKeyPair::from_pkcs8(&P256, &pkcs8, &SystemRandom::new()).ok()?;
        let point = pair.public_key().as_ref();
        let kid = format!("{number}-{:.16}", blake3::hash(point).to_hex().as_str());
        let [x, y] = [point.get(1..33)?, point.get(33..)?].map(|half| URL_SAFE_NO_PAD.encode(half));
        Some(Self {
            private: EncodingKey::from_ec_der(&pkcs8),
            public: DecodingKey::from_ec_components(&x, &y).ok()?,
            jwk: json!({
                "kty": "EC", "crv": "P-256", "use": "sig", "alg": "ES256", "kid": kid, "x": x, "y": y,
            }),
            seal: Seal::new(&pkcs8),
            kid,
        })
    }

    pub(super) fn sign(
        &self,
        kind: TokenKind,
        claims: &impl Serialize,
    ) -> Result<String, SigningError> {
        let mut header = Header::new(Algorithm::ES256);
        (header.typ, header.kid) = (Some(kind.typ().into()), Some(self.kid.clone()));
        Ok(jsonwebtoken::encode(&header, claims, &self.private).or(Err(VaultError::Damaged))?)
    }

    pub(super) fn verify<C: DeserializeOwned>(&self, token: &str, rules: &Validation) -> Option<C> {
        Some(jsonwebtoken::decode(token, &self.public, rules).ok()?.claims)
    }
}

impl Engine {
    /// The public keys, as a JWK Set.
    pub async fn key_set(&self) -> Result<Json, Refusal> {
        self.store.refresh_roster().await.map_err(store_down)?;
        // A backend may ask before the first token is issued, and keep the answer.
        self.signer().await?;
        let (roster, mut keys) = (self.store.roster().map_err(store_down)?, Vec::new());
        for stored in self.keys_in_force(&roster) {
            keys.extend(self.open_signer(stored).await.map(|signer| signer.jwk.clone()));
        }
        Ok(json!({"keys": keys}))
    }

    /// Newest first.
    pub async fn signing_keys(&self) -> Result<Vec<SigningKeyEntry>, SteeringError> {
        self.store.refresh_roster().await?;
        let (roster, mut entries) = (self.store.roster()?, Vec::new());
        for stored in self.keys_in_force(&roster) {
            let kid = self.open_signer(stored).await.ok().map(|signer| signer.kid.clone());
            let SigningKey { created_at, retires_at, .. } = *stored;
            entries.push(SigningKeyEntry { kid, created_at, retires_at });
        }
        Ok(entries)
    }

    /// Signs with a new key from now on. What the others signed is accepted for `grace`, or by
    /// default for as long as any token lasts.
    pub async fn rotate_signing_key(
        &self,
        by: &Operator,
        grace: Option<Duration>,
    ) -> Result<Vec<SigningKeyEntry>, SteeringError> {
        self.store.refresh_roster().await?;
        let (roster, now) = (self.store.roster()?, self.clock.now());
        let end = now.plus(grace.unwrap_or(TokenKind::Session.longest_life()));
        let old = self.keys_in_force(&roster);
        if old.len() >= MAX_KEYS && end > now {
            let cause = format!("{MAX_KEYS} keys are in force; rotate with a grace of 0");
            return Err(SteeringError::Conflict(cause));
        }
        if !self.add_signing_key(old.first().map_or(1, |key| number(key) + 1)).await? {
            return Err(SteeringError::Conflict("the signing key has just been replaced".into()));
        }
        for key in roster.all::<SigningKey>() {
            match key.retires_at.map_or(end, |at| at.min(end)) {
                at if at <= now => _ = self.store.strike::<SigningKey>(&key.kid).await?,
                at => self.store.enter(SigningKey { retires_at: Some(at), ..key.clone() }).await?,
            }
        }
        self.record_change(by, "signing_key.rotate", json!({"previous_until": end})).await;
        self.signing_keys().await
    }

    /// The key that signs, which is made on first use.
    pub(super) async fn signer(&self) -> Result<Arc<Signer>, SigningError> {
        if self.store.roster()?.all::<SigningKey>().next().is_none() {
            // Nodes that race for it ask for the same number, so one key wins.
            self.add_signing_key(1).await?;
            self.store.refresh_roster().await?;
        }
        let roster = self.store.roster()?;
        let latest = self.keys_in_force(&roster).first().copied();
        Ok(self.open_signer(latest.ok_or(VaultError::Damaged)?).await?)
    }

    pub(super) async fn signer_with(&self, kid: &str) -> Result<Option<Arc<Signer>>, SigningError> {
        let Some((wanted, _)) = kid.split_once('-') else { return Ok(None) };
        if self.store.roster()?.get::<SigningKey>(wanted).is_none() {
            // Another node may have made it a moment ago.
            self.store.refresh_roster().await?;
        }
        let roster = self.store.roster()?;
        match roster.get::<SigningKey>(wanted).filter(|key| self.is_in_force(key)) {
            Some(stored) => Ok(Some(self.open_signer(stored).await?).filter(|key| key.kid == kid)),
            None => Ok(None),
        }
    }

    /// Newest first.
    fn keys_in_force<'a>(&self, roster: &'a Roster) -> Vec<&'a SigningKey> {
        let mut keys: Vec<_> = roster.all().filter(|key| self.is_in_force(key)).collect();
        keys.sort_by_key(|key| std::cmp::Reverse(number(key)));
        keys
    }

    fn is_in_force(&self, key: &SigningKey) -> bool {
        key.retires_at.is_none_or(|at| self.clock.now() < at)
    }

    async fn add_signing_key(&self, number: u64) -> Result<bool, SigningError> {
        let pkcs8 = EcdsaKeyPair::generate_pkcs8(&P256, &SystemRandom::new());
        let digits = URL_SAFE_NO_PAD.encode(pkcs8.or(Err(VaultError::Damaged))?);
        let (kid, config) = (number.to_string(), self.config());
        // A generated vault key would lie beside an embedded store, and differ between nodes.
        let private_key = match (&config.settings.redis, &config.settings.vault.key) {
            (Some(_), Some(_)) => self.vault_seal().await?.close(&label(&kid), &digits)?,
            _ => format!("{UNSEALED}{digits}"),
        };
        let key = SigningKey { kid, private_key, created_at: self.clock.now(), retires_at: None };
        Ok(self.store.enter_new(key).await?)
    }

    async fn open_signer(&self, stored: &SigningKey) -> Result<Arc<Signer>, VaultError> {
        if let Some(signer) = self.signers.0.read().get(&stored.private_key) {
            return Ok(signer.clone());
        }
        let digits: SecretString = match stored.private_key.strip_prefix(UNSEALED) {
            Some(digits) => digits.into(),
            None => self.vault_seal().await?.open(&label(&stored.kid), &stored.private_key)?,
        };
        let signer = Signer::new(&stored.kid, digits.expose_secret()).ok_or(VaultError::Damaged)?;
        let (signer, mut opened) = (Arc::new(signer), self.signers.0.write());
        if opened.len() > MAX_KEYS {
            opened.clear();
        }
        opened.insert(stored.private_key.clone(), signer.clone());
        Ok(signer)
    }
}

fn number(key: &SigningKey) -> u64 {
    key.kid.parse::<u32>().map_or(0, u64::from)
}

fn label(kid: &str) -> String {
    format!("signing key {kid}")
}

impl From<SigningError> for Refusal {
    fn from(error: SigningError) -> Self {
        if let SigningError::Store(error) = error {
            return store_down(error);
        }
        tracing::error!(%error, "tokens cannot be signed or verified");
        Self::new(Control::Unavailable, "the key that signs tokens is unavailable")
    }
}

impl From<SigningError> for SteeringError {
    fn from(error: SigningError) -> Self {
        match error {
            SigningError::Store(error) => error.into(),
            SigningError::Key(_) => Self::Conflict(error.to_string()),
        }
    }
}
