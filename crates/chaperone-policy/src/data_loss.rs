//! What an agent may not send out.

use std::fmt;

use regex::Regex;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::{Entries, Glob, Located, OneOrMany, Size};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DataLoss {
    /// The operations that these rules watch. `None` is all of them.
    pub(crate) to: Option<OneOrMany<Glob>>,
    pub markers: OneOrMany<Marker>,
    pub patterns: Patterns,
    pub call: Volume,
    pub session: Volume,
}

/// The operator's regular expressions, each under the name that a reason gives for it.
pub type Patterns = Entries<String, Located<Pattern>>;

#[derive(Debug)]
pub struct Pattern(pub Regex);

/// Words that label a text as not for outsiders. Case and spacing do not matter.
#[derive(Debug)]
pub struct Marker {
    pub words: String,
    pub pattern: Regex,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Volume {
    pub bytes: Option<Size>,
    /// Of personal data.
    pub records: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sensitivity {
    #[default]
    Public,
    Internal,
    Confidential,
    Restricted,
}

impl DataLoss {
    pub fn watches(&self, operation: &str) -> bool {
        self.to.as_ref().is_none_or(|globs| globs.iter().any(|glob| glob.matches(operation)))
    }

    pub fn counts_records(&self) -> bool {
        self.call.records.or(self.session.records).is_some()
    }

    pub fn counts_bytes(&self) -> bool {
        self.call.bytes.or(self.session.bytes).is_some()
    }

    pub fn reads_text(&self) -> bool {
        !self.markers.is_empty() || !self.patterns.is_empty() || self.counts_records()
    }
}

impl Sensitivity {
    pub const ALL: [Self; 4] = [Self::Public, Self::Internal, Self::Confidential, Self::Restricted];
}

impl fmt::Display for Sensitivity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Public => "public",
            Self::Internal => "internal",
            Self::Confidential => "confidential",
            Self::Restricted => "restricted",
        })
    }
}

impl<'de> Deserialize<'de> for Pattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let pattern = crate::guard::pattern(deserializer)?.filter(|pattern| !pattern.is_match(""));
        pattern.map(Self).ok_or_else(|| D::Error::custom("this pattern matches the empty text"))
    }
}

impl<'de> Deserialize<'de> for Marker {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let words = String::deserialize(deserializer)?;
        let escaped: Vec<_> = words.split_whitespace().map(regex::escape).collect();
        if escaped.is_empty() {
            return Err(D::Error::custom("a marker cannot be empty"));
        }
        // Not `\b`, which would let CONFIDENTIAL_report through.
        let pattern = format!("(?i)(?:^|[^a-z]){}(?:[^a-z]|$)", escaped.join(r"[\s_-]+"));
        Ok(Self { words, pattern: Regex::new(&pattern).map_err(D::Error::custom)? })
    }
}
