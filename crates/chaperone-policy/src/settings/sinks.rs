//! `sinks`: where copies of the audit log go. A sink whose address is empty is off, so that a
//! variable can turn it on.

use std::fmt;
use std::path::PathBuf;

use http::{HeaderMap, HeaderName, HeaderValue};
use serde::de::{Error, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use url::Url;

use super::PemFile;
use super::files::Folder;
use super::values::web_url;
use crate::yaml::unless_empty;
use crate::{Entries, Problems};

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SinkSettings {
    pub postgres: Option<PostgresSink>,
    pub otlp: Option<OtlpSink>,
    #[serde(deserialize_with = "unless_empty")]
    pub folder: Option<PathBuf>,
    pub s3: Option<S3Sink>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PostgresSink {
    #[serde(deserialize_with = "postgres_url")]
    pub url: Option<Concealed>,
    #[serde(default, deserialize_with = "unless_empty")]
    pub password: Option<Concealed>,
    pub ca_file: Option<PemFile>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OtlpSink {
    #[serde(deserialize_with = "endpoint")]
    pub endpoint: Option<Url>,
    #[serde(default, deserialize_with = "headers")]
    pub headers: HeaderMap,
    pub service_name: Option<String>,
    pub ca_file: Option<PemFile>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct S3Sink {
    #[serde(deserialize_with = "endpoint")]
    pub endpoint: Option<Url>,
    pub bucket: String,
    pub region: String,
    #[serde(default)]
    pub prefix: String,
    /// Whether the bucket is a part of the host's name, and not of the path.
    #[serde(default)]
    pub virtual_host: bool,
    pub access_key_id: String,
    pub secret_access_key: Concealed,
    #[serde(default, deserialize_with = "unless_empty")]
    pub session_token: Option<Concealed>,
    pub ca_file: Option<PemFile>,
}

/// A secret that can be compared, so that a reload can tell that it has changed.
#[derive(PartialEq, Deserialize)]
#[serde(transparent)]
pub struct Concealed(pub String);

impl SinkSettings {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn compile(&mut self, folder: &mut Folder<'_>, problems: &mut Problems) {
        self.postgres.take_if(|sink| sink.url.is_none());
        self.otlp.take_if(|sink| sink.endpoint.is_none());
        self.s3.take_if(|sink| sink.endpoint.is_none());
        self.folder = self.folder.take().map(|path| folder.join(&path));
        let roots = [
            self.postgres.as_mut().and_then(|sink| sink.ca_file.as_mut()),
            self.otlp.as_mut().and_then(|sink| sink.ca_file.as_mut()),
            self.s3.as_mut().and_then(|sink| sink.ca_file.as_mut()),
        ];
        for file in roots.into_iter().flatten() {
            problems.keep(folder.read_pem(file));
        }
    }
}

impl From<String> for Concealed {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Concealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

impl PartialEq for PemFile {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

fn postgres_url<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Concealed>, D::Error> {
    match unless_empty::<_, Concealed>(text)? {
        Some(url) if !["postgres://", "postgresql://"].iter().any(|s| url.0.starts_with(s)) => {
            Err(D::Error::custom("expected a URL that starts with postgres://"))
        }
        url => Ok(url),
    }
}

fn endpoint<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Url>, D::Error> {
    let read = |text: String| web_url(IntoDeserializer::<D::Error>::into_deserializer(text));
    unless_empty(text)?.map(read).transpose()
}

fn headers<'de, D: Deserializer<'de>>(node: D) -> Result<HeaderMap, D::Error> {
    let mut headers = HeaderMap::new();
    for (name, value) in Entries::<String, String>::deserialize(node)?.iter() {
        let (Ok(name), Ok(mut value)) = (name.parse::<HeaderName>(), value.parse::<HeaderValue>())
        else {
            return Err(D::Error::custom(format!("`{name}` cannot be sent as written")));
        };
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    Ok(headers)
}
