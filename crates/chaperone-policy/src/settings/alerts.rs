//! `alerts`: when operators are told, and where.

pub(crate) mod channel;
pub(crate) mod rule;

use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

use crate::{Entries, Span};
use channel::Channel;
use rule::Rules;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AlertSettings {
    /// What the alerts call this proxy. The default is the host's name.
    pub source: Option<String>,
    pub channels: Entries<String, Channel>,
    pub rules: Rules,
    /// How long the same alert is not sent again.
    pub repeat: Span,
    pub summary_at: TimeOfDay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Info,
    Warning,
    Critical,
}

/// Since midnight, in UTC.
#[derive(Clone, Copy, Debug)]
pub struct TimeOfDay(pub Duration);

impl Default for AlertSettings {
    fn default() -> Self {
        Self {
            source: None,
            channels: Entries::default(),
            rules: Rules::default(),
            repeat: Span::seconds(3600),
            summary_at: TimeOfDay(Duration::ZERO),
        }
    }
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

impl FromStr for TimeOfDay {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once(':').map(|(hour, minute)| (hour.parse(), minute.parse::<u64>())) {
            Some((Ok(hour @ 0..24u64), Ok(minute @ 0..60))) => {
                Ok(Self(Duration::from_secs(hour * 3600 + minute * 60)))
            }
            _ => Err("expected a time of day in UTC, such as 08:30"),
        }
    }
}

crate::units::deserialize_from_text!(TimeOfDay);
