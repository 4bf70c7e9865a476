//! What the inspection of content needs beyond a policy: services, patterns and a list of hosts.

use std::path::PathBuf;

use chaperone_call::RuleSource;
use chaperone_detect::hosts::BlockedHosts;
use secrecy::SecretString;
use serde::Deserialize;
use url::Url;

use super::files::Folder;
use super::values::web_url;
use crate::yaml::unless_empty;
use crate::{Located, Patterns, Problem, Span};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Inspection {
    /// A text that matches one is an injection, whatever its score.
    pub injection_patterns: Patterns,
    pub injection_classifier: Option<Classifier>,
    pub azure: Option<Located<ContentSafety>>,
    pub openai: Option<Moderation>,
    #[serde(rename = "blocked_hosts")]
    pub blocked_hosts_file: Option<Located<PathBuf>>,
    #[serde(skip)]
    pub blocked_hosts: BlockedHosts,
}

/// A service that judges whether a text is harmful.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Moderator {
    Azure,
    OpenAi,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Classifier {
    #[serde(deserialize_with = "web_url")]
    pub url: Url,
    #[serde(default, deserialize_with = "unless_empty")]
    pub key: Option<SecretString>,
    #[serde(default = "timeout")]
    pub timeout: Span,
}

/// Azure AI Content Safety.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ContentSafety {
    #[serde(deserialize_with = "web_url")]
    pub url: Url,
    pub key: SecretString,
    /// The lowest that is refused.
    #[serde(default = "severity")]
    pub severity: u8,
    #[serde(default = "timeout")]
    pub timeout: Span,
}

/// OpenAI's moderation.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Moderation {
    #[serde(deserialize_with = "web_url")]
    pub url: Url,
    pub key: SecretString,
    #[serde(default = "model")]
    pub model: String,
    #[serde(default = "timeout")]
    pub timeout: Span,
}

impl Inspection {
    pub(crate) fn has(&self, moderator: Moderator) -> bool {
        match moderator {
            Moderator::Azure => self.azure.is_some(),
            Moderator::OpenAi => self.openai.is_some(),
        }
    }

    pub(super) fn compile(&mut self, folder: &mut Folder<'_>) -> Result<(), Problem> {
        if let Some(azure) = self.azure.as_ref().filter(|azure| !(1..=7).contains(&azure.severity))
        {
            return Err(Problem::new(&azure.source, "severity: expected a number from 1 to 7"));
        }
        let Some(path) = &self.blocked_hosts_file else { return Ok(()) };
        self.blocked_hosts =
            BlockedHosts::parse(&folder.read(path, &path.source)?).map_err(|line| {
                let source = RuleSource { file: path.to_string_lossy().into(), line };
                Problem::new(&source, "expected one host, as in example.com")
            })?;
        Ok(())
    }
}

impl Moderator {
    pub fn name(self) -> &'static str {
        match self {
            Self::Azure => "azure",
            Self::OpenAi => "openai",
        }
    }
}

fn timeout() -> Span {
    Span::seconds(5)
}

fn severity() -> u8 {
    4
}

fn model() -> String {
    "omni-moderation-latest".into()
}
