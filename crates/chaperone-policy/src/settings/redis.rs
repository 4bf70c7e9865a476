//! `redis`: one URL, or a mapping. No error here quotes a value, as any may hold a password.

use secrecy::{ExposeSecret, SecretString};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::Url;

use super::PemFile;
use crate::OneOrMany;
use crate::yaml::{ShortOrFull, unless_empty};

const OVER_TLS: [&str; 2] = ["rediss", "valkeys"];
const OVER_TCP: [&str; 2] = ["redis", "valkey"];
const OVER_SOCKET: [&str; 3] = ["unix", "redis+unix", "valkey+unix"];

/// Exactly one of `url`, `sentinels` and `cluster` is set.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Redis {
    #[serde(deserialize_with = "unless_empty")]
    url: Option<SecretString>,
    sentinels: OneOrMany<SecretString>,
    /// The name by which the sentinels know the primary.
    #[serde(deserialize_with = "unless_empty")]
    pub primary: Option<String>,
    cluster: OneOrMany<SecretString>,
    #[serde(deserialize_with = "unless_empty")]
    pub username: Option<String>,
    #[serde(deserialize_with = "unless_empty")]
    pub password: Option<SecretString>,
    pub database: Option<u32>,
    pub tls: RedisTls,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RedisTls {
    /// Takes the place of the system's roots.
    pub ca_file: Option<PemFile>,
    pub cert: Option<PemFile>,
    pub key: Option<PemFile>,
}

pub(super) fn read<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Redis>, D::Error> {
    let redis = match ShortOrFull::<Redis>::deserialize(value)? {
        ShortOrFull::Short(url) if url.trim().is_empty() => return Ok(None),
        ShortOrFull::Short(url) => Redis { url: Some(url.into()), ..Redis::default() },
        ShortOrFull::Full(redis) => redis,
    };
    redis.check().map_err(D::Error::custom)?;
    Ok(Some(redis))
}

impl Redis {
    /// Of the one server, of the sentinels, or of some of the cluster's members.
    pub fn urls(&self) -> impl Iterator<Item = &str> {
        let all = self.url.iter().chain(self.sentinels.iter()).chain(self.cluster.iter());
        all.map(|url| url.expose_secret().trim())
    }

    pub fn is_cluster(&self) -> bool {
        !self.cluster.is_empty()
    }

    fn check(&self) -> Result<(), &'static str> {
        let require = |holds: bool, cause| if holds { Ok(()) } else { Err(cause) };
        let forms = [self.url.is_some(), !self.sentinels.is_empty(), self.is_cluster()];
        require(
            forms.into_iter().filter(|is_set| *is_set).count() == 1,
            "expected exactly one of `url`, `sentinels` and `cluster`",
        )?;
        require(
            self.primary.is_some() != self.sentinels.is_empty(),
            "`sentinels` and `primary`, the name that they watch, go together",
        )?;
        require(
            !self.is_cluster() || self.database.unwrap_or(0) == 0,
            "a cluster has only database 0",
        )?;
        let count = |schemes: &[&str]| {
            let urls = self.urls().filter_map(|url| Url::parse(url).ok());
            urls.filter(|url| schemes.contains(&url.scheme())).count()
        };
        let (all, tls, tcp) = (self.urls().count(), count(&OVER_TLS), count(&OVER_TCP));
        match self.url {
            Some(_) => require(
                tls + tcp + count(&OVER_SOCKET) == all,
                "expected a URL that starts with redis://, rediss:// or unix://",
            )?,
            None => require(
                tls == all || tcp == all,
                "expected URLs that all start with redis://, or all with rediss://",
            )?,
        }
        let names_database =
            |url| Url::parse(url).is_ok_and(|url| !matches!(url.path(), "" | "/" | "/0"));
        require(
            self.url.is_some() || !self.urls().any(names_database),
            "these URLs take no database number; with sentinels, set `database`",
        )?;
        let RedisTls { ca_file, cert, key } = &self.tls;
        require(cert.is_some() == key.is_some(), "`tls.cert` and `tls.key` go together")?;
        require(tls == all || (ca_file.is_none() && cert.is_none()), "`tls` needs rediss:// URLs")
    }
}

impl RedisTls {
    pub(super) fn files(&mut self) -> impl Iterator<Item = &mut PemFile> {
        [&mut self.ca_file, &mut self.cert, &mut self.key].into_iter().flatten()
    }
}
