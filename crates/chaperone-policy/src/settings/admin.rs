//! The operators' listener, and who may use it.

use std::net::SocketAddr;

use chaperone_call::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::values::listen_address;
use crate::agent::Key;
use crate::yaml::unless_empty;
use crate::{Entries, KeyHash, Located, OneOrMany, Problems};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    #[serde(deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    #[serde(deserialize_with = "unless_empty")]
    pub token: Option<SecretString>,
    operators: Entries<String, Located<NamedOperator>>,
    /// The other origins whose pages may use the admin API.
    #[serde(deserialize_with = "origins")]
    pub cors: Vec<String>,
    pub agent: Option<ReferenceAgent>,
}

/// Where the playground finds the reference agent.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReferenceAgent {
    #[serde(deserialize_with = "super::values::web_url")]
    pub url: url::Url,
    #[serde(default, deserialize_with = "unless_empty")]
    pub token: Option<SecretString>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct NamedOperator {
    token: Key,
    role: OperatorRole,
}

/// Each may do all that the ones before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum OperatorRole {
    Viewer,
    Approver,
    Admin,
}

impl OperatorRole {
    pub fn name(self) -> &'static str {
        match self {
            Self::Viewer => "viewer",
            Self::Approver => "approver",
            Self::Admin => "admin",
        }
    }
}

impl Admin {
    /// The name and role of the operator whose token this is, unless it has expired by `now`.
    pub fn operator_with(&self, token: &KeyHash, now: Timestamp) -> Option<(&str, OperatorRole)> {
        let (name, operator) =
            self.operators.iter().find(|(_, operator)| operator.token.hash == Some(*token))?;
        operator.token.expires.is_none_or(|end| now < end).then_some((name, operator.role))
    }

    pub fn has_operator(&self, name: &str) -> bool {
        self.operators.iter().any(|(own, _)| own.eq_ignore_ascii_case(name.trim()))
    }

    pub(crate) fn token_hashes(&self) -> impl Iterator<Item = KeyHash> {
        let shared = self.token.as_ref().map(|token| crate::key_hash(token.expose_secret().trim()));
        shared.into_iter().chain(self.operators.iter().filter_map(|(_, one)| one.token.hash))
    }

    pub(super) fn check(&self, problems: &mut Problems) {
        let shared = self.token.as_ref().map(|token| crate::key_hash(token.expose_secret().trim()));
        let mut seen: Vec<_> = shared.map(|hash| (hash, "admin.token")).into_iter().collect();
        for (name, operator) in self.operators.iter() {
            if name == "admin" || name.is_empty() || name.len() > 128 {
                let cause = "name an operator in 1 to 128 characters, and not `admin`";
                problems.add(&operator.source, cause);
            }
            let Some(hash) = operator.token.hash else { continue };
            if let Some((_, other)) = seen.iter().find(|(other, _)| *other == hash) {
                let cause = format!("{other} has this token too; give each operator their own");
                problems.add(&operator.source, cause);
            }
            seen.push((hash, name));
        }
    }
}

impl Default for Admin {
    fn default() -> Self {
        let (token, operators, cors, agent) = Default::default();
        Self { listen: ([127, 0, 0, 1], 8080).into(), token, operators, cors, agent }
    }
}

/// As a browser writes them in `Origin`.
fn origins<'de, D: Deserializer<'de>>(list: D) -> Result<Vec<String>, D::Error> {
    let origin = |text: &String| {
        let url = url::Url::parse(text).ok().filter(|url| {
            matches!(url.scheme(), "http" | "https") && url.path() == "/" && !text.contains('*')
        });
        let form = "expected an origin such as https://ops.example.com, with no path and no `*`";
        url.map(|url| url.origin().ascii_serialization()).ok_or_else(|| D::Error::custom(form))
    };
    OneOrMany::<String>::deserialize(list)?.iter().map(origin).collect()
}
