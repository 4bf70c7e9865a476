//! Whose traffic is kept for `learn` and `replay`, and how much of it.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::yaml::ShortOrFull;
use crate::{Glob, OneOrMany, Size, Span};

const MIN_SIZE: Size = Size(64 << 10);

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RecordingRules {
    /// `None` is every agent.
    agents: Option<OneOrMany<Glob>>,
    pub max_size: Size,
    pub retention: Span,
}

impl Default for RecordingRules {
    fn default() -> Self {
        Self { agents: None, max_size: Size(256 << 20), retention: Span::seconds(7 * 86_400) }
    }
}

impl RecordingRules {
    pub fn covers(&self, agent: &str) -> bool {
        self.agents.as_ref().is_none_or(|globs| globs.iter().any(|glob| glob.matches(agent)))
    }
}

pub(super) fn read<'de, D: Deserializer<'de>>(key: D) -> Result<Option<RecordingRules>, D::Error> {
    match ShortOrFull::<RecordingRules>::deserialize(key)? {
        ShortOrFull::Full(rules) if rules.max_size.0 < MIN_SIZE.0 => {
            Err(D::Error::custom(format!("`max_size` is at least {MIN_SIZE}")))
        }
        ShortOrFull::Full(rules) => Ok(Some(rules)),
        ShortOrFull::Short(word) if word == "true" => Ok(Some(RecordingRules::default())),
        ShortOrFull::Short(word) if word == "false" => Ok(None),
        ShortOrFull::Short(_) => {
            Err(D::Error::custom("expected true, or {max_size: 256MiB, retention: 7d}"))
        }
    }
}
