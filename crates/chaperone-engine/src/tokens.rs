//! The proxy's own JWTs: access tokens for agents, and session tokens for their host.

mod access;
mod pass;
mod revocation;
mod session;
mod signing;

use std::time::Duration;

use chaperone_call::{Refusal, Timestamp};
use jsonwebtoken::{Algorithm, Header, Validation};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Engine, ids};
pub(crate) use access::Access;
pub use access::AccessToken;
pub(crate) use session::SignedSession;
pub use session::{SessionRequest, SessionToken};
pub use signing::SigningKeyEntry;
pub(crate) use signing::{Signer, Signers};

const ISSUER: &str = "chaperone";
const MAX_JWT_BYTES: usize = 16 << 10;
/// How far the clock of whoever signed a token may be ahead of this node's.
pub(crate) const CLOCK_SKEW: Duration = Duration::from_secs(5);

/// The signed header names the kind, so that no kind can stand in for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenKind {
    Access,
    Session,
}

/// A JWT that has not been verified.
pub(crate) struct Jwt<'a> {
    pub text: &'a str,
    pub header: Header,
}

/// The claims that both kinds have.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Registered {
    jti: String,
    sub: String,
    iss: String,
    iat: u64,
    nbf: u64,
    exp: u64,
}

impl TokenKind {
    const ALL: [Self; 2] = [Self::Access, Self::Session];

    /// A change to the claims that an older build would misread takes a new name here.
    fn typ(self) -> &'static str {
        match self {
            Self::Access => "chaperone-access+jwt",
            Self::Session => "chaperone-session+jwt",
        }
    }

    fn id_prefix(self) -> &'static str {
        match self {
            Self::Access => "tok_",
            Self::Session => "ses_",
        }
    }

    const fn longest_life(self) -> Duration {
        Duration::from_secs(match self {
            Self::Access => 300,
            Self::Session => 86_400,
        })
    }

    fn refusal(self, cause: &str) -> Refusal {
        match self {
            Self::Access => Refusal::unauthenticated(format!("the token {cause}")),
            // The key was good, so this is no failed sign-in.
            Self::Session => {
                Refusal::unauthenticated(format!("the session token {cause}")).with_status(403)
            }
        }
    }
}

impl<'a> Jwt<'a> {
    pub fn read(text: &'a str) -> Option<Self> {
        // Every header starts with a brace, and that spares most other texts the decoding.
        let plausible = text.starts_with('e') && text.len() <= MAX_JWT_BYTES;
        let header = plausible.then(|| jsonwebtoken::decode_header(text).ok())??;
        Some(Self { text, header })
    }

    /// `None` for a JWT that the proxy did not issue.
    pub fn kind(&self) -> Option<TokenKind> {
        TokenKind::ALL.into_iter().find(|kind| self.header.typ.as_deref() == Some(kind.typ()))
    }
}

/// Pins the algorithm. Times are left to the injected clock.
pub(crate) fn validation(algorithm: Algorithm, issuer: &str) -> Validation {
    let mut validation = Validation::new(algorithm);
    validation.set_issuer(&[issuer]);
    validation.set_required_spec_claims(&["iss", "exp"]);
    validation.validate_exp = false;
    validation
}

impl Registered {
    fn new(kind: TokenKind, agent: &str, now: Timestamp, lifetime: Duration) -> Self {
        Self {
            jti: ids::random::<16>(kind.id_prefix()),
            sub: agent.into(),
            iss: ISSUER.into(),
            iat: now.seconds(),
            nbf: now.seconds(),
            exp: now.plus(lifetime).seconds(),
        }
    }

    fn expires_at(&self) -> Timestamp {
        Timestamp(self.exp.saturating_mul(1000))
    }
}

impl Engine {
    /// The claims of a token that is of this kind, in its time and not revoked, and its signer.
    async fn verify<C: DeserializeOwned + AsRef<Registered>>(
        &self,
        jwt: &Jwt<'_>,
        kind: TokenKind,
    ) -> Result<(C, std::sync::Arc<Signer>), Refusal> {
        if jwt.kind() != Some(kind) {
            return Err(kind.refusal("is of another kind"));
        }
        let invalid = || kind.refusal("is not valid");
        let kid = jwt.header.kid.as_deref().ok_or_else(invalid)?;
        let signer = self.signer_with(kid).await?.ok_or_else(invalid)?;
        let mut validation = validation(Algorithm::ES256, ISSUER);
        if kind == TokenKind::Session {
            validation.set_audience(&[session::AUDIENCE]);
        }
        let claims: C = signer.verify(jwt.text, &validation).ok_or_else(invalid)?;
        let (registered, now) = (claims.as_ref(), self.clock.now());
        if now.plus(CLOCK_SKEW).seconds() < registered.nbf {
            return Err(kind.refusal("is not valid yet"));
        }
        self.check_in_force(kind, &registered.jti, registered.expires_at())?;
        Ok((claims, signer))
    }
}

#[cfg(test)]
mod tests;
