//! The secrets that upstreams need and agents never hold.

mod oauth;
mod scrub;
mod spellings;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwapOption;
use chaperone_call::{Control, Refusal};
use chaperone_policy::{Credential, CredentialSource, Upstream};
use chaperone_store::{StoreError, VaultSecret};
use foldhash::HashMap;
use http::{HeaderName, HeaderValue};
use parking_lot::RwLock;
use secrecy::ExposeSecret;
use serde::Serialize;

use crate::case::Case;
use crate::fetched::{FetchError, Fetched};
use crate::vault::VaultError;
use crate::{Caller, Engine};
pub use scrub::Scrubber;
use spellings::Spellings;

/// An upstream's credential, for one exchange.
#[derive(Clone)]
pub struct Lease {
    header: HeaderName,
    secret: Arc<Secret>,
    /// The value that a rotation replaced, if that is the one to send.
    fallback: Option<HeaderValue>,
}

/// A credential's use, as the audit log has it.
#[derive(Debug, Serialize)]
pub(crate) struct CredentialUse<'a> {
    upstream: &'a str,
    kind: &'static str,
    /// The vault's name for it, the OAuth client's id, or else the header's name.
    name: &'a str,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    previous: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

#[derive(Debug, thiserror::Error)]
enum CredentialError {
    #[error("the vault has no secret of that name; add it with `chaperone vault set`")]
    NotInVault,
    #[error("the secret {0}")]
    Vault(#[from] VaultError),
    #[error("the token endpoint {0}")]
    OAuth(#[from] FetchError),
    #[error("it holds a character that no header can")]
    NotAHeader,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// What this node has made ready, by upstream.
#[derive(Default)]
pub(crate) struct Credentials(RwLock<HashMap<String, Arc<Slot>>>);

struct Slot {
    upstream: Arc<Upstream>,
    /// The upstream before a reload changed its credential. That one may still be good.
    earlier: Option<Arc<Upstream>>,
    ready: ArcSwapOption<Secret>,
    token: Fetched<oauth::Token>,
}

struct Secret {
    value: HeaderValue,
    previous: Option<HeaderValue>,
    /// What the vault held when this was made.
    stored: Option<VaultSecret>,
    spellings: Arc<Spellings>,
    /// The backend has answered 401 to `value`.
    rejected: AtomicBool,
}

impl Lease {
    /// Goes out in place of any header of that name from the agent.
    pub fn header(&self) -> (&HeaderName, &HeaderValue) {
        (&self.header, self.fallback.as_ref().unwrap_or(&self.secret.value))
    }

    pub fn scrubber(&self) -> Scrubber {
        Scrubber::new(self.secret.spellings.clone())
    }

    /// After a 401, later calls get a new OAuth token, or the other value of a rotation.
    pub fn answered(&self, status: u16) {
        if status == 401 {
            self.secret.rejected.store(self.fallback.is_none(), Ordering::Relaxed);
        }
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lease").field("header", &self.header).finish_non_exhaustive()
    }
}

impl Engine {
    /// For a message that is not a call, such as MCP's greeting. A call's lease is in its permit.
    pub async fn lend(
        &self,
        caller: &Caller,
        upstream: &Arc<Upstream>,
    ) -> Result<Option<Lease>, Refusal> {
        let Some((used, lease)) = self.lease(upstream).await else { return Ok(None) };
        self.record_credential(caller, &used);
        lease.map(Some)
    }

    /// Runs before anything is counted, so that a call without its credential uses up no rate.
    pub(crate) async fn lease_for(&self, case: &mut Case<'_>) -> Result<(), Refusal> {
        let (caller, operation) = (case.caller, case.operation);
        let upstream = operation.name.split_once('.').filter(|_| case.purpose.is_passage());
        let upstream = upstream.and_then(|(name, _)| caller.config().settings.upstream(name));
        let Some(upstream) = upstream else { return Ok(()) };
        let Some((used, lease)) = self.lease(upstream).await else { return Ok(()) };
        case.credential = Some(used);
        case.lease = Some(lease?);
        // A token endpoint may have taken its time.
        self.check_not_frozen(&caller.agent)
    }

    /// `None` for an upstream that needs no credential. The cause of a refusal is for the operator
    /// alone, so it is in the use.
    async fn lease<'a>(
        &self,
        upstream: &'a Arc<Upstream>,
    ) -> Option<(CredentialUse<'a>, Result<Lease, Refusal>)> {
        let credential = upstream.credential.as_ref()?;
        let (kind, name) = match &credential.source {
            CredentialSource::Value(_) => ("value", credential.header.as_str()),
            CredentialSource::File(_) => ("file", credential.header.as_str()),
            CredentialSource::Vault(name) => ("vault", name.as_str()),
            CredentialSource::OAuth(client) => ("oauth", client.client_id.as_str()),
        };
        let mut used =
            CredentialUse { upstream: &upstream.name, kind, name, previous: false, problem: None };
        let lease = match self.secret(&self.credentials.slot(upstream), credential).await {
            Ok(secret) => {
                let until = secret.stored.as_ref().and_then(|stored| stored.previous_until);
                let falls_back = secret.rejected.load(Ordering::Relaxed)
                    && until.is_some_and(|until| self.clock.now() < until);
                let fallback = secret.previous.clone().filter(|_| falls_back);
                used.previous = fallback.is_some();
                Ok(Lease { header: credential.header.clone(), secret, fallback })
            }
            Err(error) => {
                tracing::error!(upstream = upstream.name, kind, name, %error, "no credential");
                used.problem = Some(error.to_string());
                let reason = format!("the credential for {} is unavailable", upstream.name);
                Err(Refusal::new(Control::Unavailable, reason).by_rule(&upstream.source))
            }
        };
        Some((used, lease))
    }

    async fn secret(
        &self,
        slot: &Slot,
        credential: &Credential,
    ) -> Result<Arc<Secret>, CredentialError> {
        let ready = slot.ready.load_full();
        let secret = match &credential.source {
            CredentialSource::OAuth(client) => {
                return Ok(self.oauth_token(&slot.token, client, &credential.prefix).await?);
            }
            CredentialSource::Value(value) | CredentialSource::File(value) => {
                if let Some(ready) = ready {
                    return Ok(ready);
                }
                let earlier = slot.earlier.as_deref().and_then(written_secret);
                Secret::new(&credential.prefix, value.expose_secret(), earlier)?
            }
            CredentialSource::Vault(name) => {
                let roster = self.store.roster()?;
                if let Some(ready) = ready.filter(|ready| ready.stored.as_ref() == roster.get(name))
                {
                    return Ok(ready);
                }
                Box::pin(self.secret_in_vault(name, &credential.prefix)).await?
            }
        };
        let secret = Arc::new(secret);
        slot.ready.store(Some(secret.clone()));
        Ok(secret)
    }

    async fn secret_in_vault(&self, name: &str, prefix: &str) -> Result<Secret, CredentialError> {
        // Another node may have set it a moment ago.
        self.store.refresh_roster().await?;
        let stored = self.store.roster()?.get::<VaultSecret>(name).cloned();
        let stored = stored.ok_or(CredentialError::NotInVault)?;
        let (value, previous) = self.open_secret(&stored).await?;
        let previous = previous.as_ref().map(ExposeSecret::expose_secret);
        Ok(Secret {
            previous: previous.map(|previous| header_value(prefix, previous)).transpose()?,
            stored: Some(stored),
            ..Secret::new(prefix, value.expose_secret(), previous)?
        })
    }
}

impl Credentials {
    /// A reload that leaves the credential as it was keeps its slot, and so its OAuth token.
    fn slot(&self, upstream: &Arc<Upstream>) -> Arc<Slot> {
        let fits = |slot: &&Arc<Slot>| {
            Arc::ptr_eq(&slot.upstream, upstream) || slot.upstream.credential == upstream.credential
        };
        if let Some(slot) = self.0.read().get(&upstream.name).filter(fits) {
            return slot.clone();
        }
        let mut slots = self.0.write();
        let found = slots.get(&upstream.name);
        if let Some(slot) = found.filter(fits) {
            return slot.clone();
        }
        let slot = Arc::new(Slot {
            upstream: upstream.clone(),
            earlier: found.map(|slot| slot.upstream.clone()),
            ready: ArcSwapOption::empty(),
            token: Fetched::default(),
        });
        slots.insert(upstream.name.clone(), slot.clone());
        slot
    }
}

impl Secret {
    /// `others` are never sent, but are scrubbed too.
    fn new<'a>(
        prefix: &str,
        value: &'a str,
        others: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self, CredentialError> {
        Ok(Self {
            value: header_value(prefix, value)?,
            previous: None,
            stored: None,
            spellings: Arc::new(Spellings::of(prefix, others.into_iter().chain([value]))),
            rejected: AtomicBool::new(false),
        })
    }
}

fn header_value(prefix: &str, secret: &str) -> Result<HeaderValue, CredentialError> {
    let mut value =
        HeaderValue::try_from([prefix, secret].concat()).or(Err(CredentialError::NotAHeader))?;
    value.set_sensitive(true);
    Ok(value)
}

fn written_secret(upstream: &Upstream) -> Option<&str> {
    match &upstream.credential.as_ref()?.source {
        CredentialSource::Value(value) | CredentialSource::File(value) => {
            Some(value.expose_secret())
        }
        CredentialSource::Vault(_) | CredentialSource::OAuth(_) => None,
    }
}
