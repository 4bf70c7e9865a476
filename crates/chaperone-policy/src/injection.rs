//! What happens to text that looks like a prompt injection.

use chaperone_detect::injection::DEFAULT_THRESHOLD;
use serde::de::Error;
use serde::de::value::StrDeserializer;
use serde::{Deserialize, Deserializer};

use crate::OneOrMany;
use crate::yaml::ShortOrFull;

/// An agent's `injection`: one word, or that word with a threshold and a scope.
#[derive(Debug, Default)]
pub struct Injection {
    pub action: OnInjection,
    threshold: Option<f32>,
    scope: Option<OneOrMany<Scope>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnInjection {
    Block,
    #[default]
    Flag,
    Off,
}

/// Whose text is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    System,
    User,
    Results,
    /// Their descriptions.
    Tools,
}

impl Injection {
    pub fn threshold(&self) -> f32 {
        self.threshold.unwrap_or(DEFAULT_THRESHOLD)
    }

    pub fn covers(&self, scope: Scope) -> bool {
        self.action != OnInjection::Off
            && self.scope.as_ref().map_or(scope != Scope::System, |all| all.contains(&scope))
    }

    pub fn blocks(&self, scope: Scope) -> bool {
        self.action == OnInjection::Block && self.covers(scope)
    }
}

impl<'de> Deserialize<'de> for Injection {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Full {
            action: OnInjection,
            threshold: Option<f32>,
            scope: Option<OneOrMany<Scope>>,
        }
        let Full { action, threshold, scope } = match ShortOrFull::deserialize(deserializer)? {
            ShortOrFull::Full(full) => full,
            ShortOrFull::Short(word) => Full {
                action: OnInjection::deserialize(StrDeserializer::<D::Error>::new(
                    &word.to_lowercase(),
                ))?,
                ..Full::default()
            },
        };
        if threshold.is_some_and(|threshold| !(threshold > 0.0 && threshold <= 1.0)) {
            return Err(D::Error::custom("a threshold is above 0 and at most 1"));
        }
        Ok(Self { action, threshold, scope })
    }
}
