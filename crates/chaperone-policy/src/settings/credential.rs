//! The secret that an upstream needs and an agent never holds.

use std::path::PathBuf;

use http::{HeaderName, HeaderValue};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use super::files::Folder;
use super::values::web_url;
use crate::{Located, Problem};

#[derive(Debug, PartialEq)]
pub struct Credential {
    pub header: HeaderName,
    /// Goes before the secret, as `Bearer ` does.
    pub prefix: String,
    pub source: CredentialSource,
}

#[derive(Debug)]
pub enum CredentialSource {
    Value(SecretString),
    /// The file's text. The config reloads when the file changes.
    File(SecretString),
    Vault(String),
    OAuth(OAuthClient),
}

/// For the client credentials grant.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OAuthClient {
    #[serde(deserialize_with = "web_url")]
    pub token_url: url::Url,
    pub client_id: String,
    pub client_secret: SecretString,
    pub scope: Option<String>,
    pub audience: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Written {
    header: Option<String>,
    prefix: Option<String>,
    value: Option<SecretString>,
    file: Option<PathBuf>,
    vault: Option<String>,
    oauth: Option<OAuthClient>,
}

impl PartialEq for CredentialSource {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Value(a), Self::Value(b)) | (Self::File(a), Self::File(b)) => {
                a.expose_secret() == b.expose_secret()
            }
            (Self::Vault(a), Self::Vault(b)) => a == b,
            (Self::OAuth(a), Self::OAuth(b)) => {
                (&a.token_url, &a.client_id, &a.scope, &a.audience)
                    == (&b.token_url, &b.client_id, &b.scope, &b.audience)
                    && a.client_secret.expose_secret() == b.client_secret.expose_secret()
            }
            _ => false,
        }
    }
}

impl Credential {
    pub(super) fn compile(written: Located<Written>, folder: &mut Folder) -> Result<Self, Problem> {
        let Located { source: at, value: written, .. } = written;
        let wrong = |cause: &str| Problem::new(&at, format!("credential: {cause}"));
        let header = HeaderName::try_from(written.header.as_deref().unwrap_or("authorization"))
            .map_err(|_| wrong("`header` is not a header's name"))?;
        let source = match (written.value, written.file, written.vault, written.oauth) {
            (Some(value), None, None, None) => {
                CredentialSource::Value(value.expose_secret().trim().into())
            }
            (None, Some(path), None, None) => match folder.read(&path, &at)?.trim() {
                "" => return Err(wrong(&format!("{} is empty", path.display()))),
                secret => CredentialSource::File(secret.into()),
            },
            (None, None, Some(name), None) => CredentialSource::Vault(name),
            (None, None, None, Some(client)) => CredentialSource::OAuth(client),
            _ => return Err(wrong("give exactly one of value, file, vault and oauth")),
        };
        let bearer = if matches!(source, CredentialSource::OAuth(_)) { "Bearer " } else { "" };
        let prefix = written.prefix.unwrap_or_else(|| bearer.into());
        let secret = match &source {
            CredentialSource::Value(secret) | CredentialSource::File(secret) => {
                secret.expose_secret()
            }
            CredentialSource::Vault(_) | CredentialSource::OAuth(_) => "",
        };
        HeaderValue::try_from(format!("{prefix}{secret}"))
            .map_err(|_| wrong("it holds a line break or another character that no header can"))?;
        Ok(Self { header, prefix, source })
    }
}
