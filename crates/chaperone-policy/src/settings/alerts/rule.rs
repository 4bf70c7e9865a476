//! `alerts.rules`: each rule's defaults, and what an operator may change of them.

use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::Severity::{self, Critical, Warning};
use crate::Span;

const MINUTE: u64 = 60;
const LONGEST_WINDOW: Duration = Duration::from_secs(86_400);

/// A rule on a figure that rises and falls.
#[derive(Clone, Copy, Debug)]
pub struct Threshold {
    pub enabled: bool,
    pub severity: Severity,
    pub above: f64,
    /// The least volume in the window at which the figure means something.
    pub min: f64,
    pub window: Duration,
}

/// A rule on something that happens.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Trigger {
    pub enabled: bool,
    pub severity: Severity,
}

#[derive(Debug)]
pub struct Rules {
    pub error_rate: Threshold,
    pub latency: Threshold,
    pub memory: Threshold,
    pub block_rate: Threshold,
    pub sign_in_spike: Threshold,
    pub cost_spike: Threshold,
    pub rate_limits: Threshold,
    pub injection: Trigger,
    pub anomaly: Trigger,
    pub risk: Trigger,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenRules {
    error_rate: Changes,
    latency: Changes,
    memory: Changes,
    block_rate: Changes,
    sign_in_spike: Changes,
    cost_spike: Changes,
    rate_limits: Changes,
    injection: Trigger,
    anomaly: Trigger,
    risk: Trigger,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Changes {
    enabled: Option<bool>,
    severity: Option<Severity>,
    #[serde(deserialize_with = "amount")]
    above: Option<f64>,
    #[serde(deserialize_with = "amount")]
    min: Option<f64>,
    #[serde(deserialize_with = "window")]
    window: Option<Duration>,
}

impl From<WrittenRules> for Rules {
    fn from(written: WrittenRules) -> Self {
        Self {
            error_rate: written.error_rate.or(Critical, 5.0, 50.0, 5 * MINUTE),
            latency: written.latency.or(Warning, 500.0, 100.0, 5 * MINUTE),
            memory: written.memory.or(Critical, 90.0, 0.0, MINUTE),
            block_rate: written.block_rate.or(Warning, 50.0, 50.0, 5 * MINUTE),
            sign_in_spike: written.sign_in_spike.or(Warning, 20.0, 0.0, 5 * MINUTE),
            cost_spike: written.cost_spike.or(Warning, 5.0, 1.0, 15 * MINUTE),
            rate_limits: written.rate_limits.or(Warning, 50.0, 0.0, 5 * MINUTE),
            injection: written.injection,
            anomaly: written.anomaly,
            risk: written.risk,
        }
    }
}

impl Changes {
    fn or(self, severity: Severity, above: f64, min: f64, seconds: u64) -> Threshold {
        Threshold {
            enabled: self.enabled.unwrap_or(true),
            severity: self.severity.unwrap_or(severity),
            above: self.above.unwrap_or(above),
            min: self.min.unwrap_or(min),
            window: self.window.unwrap_or(Duration::from_secs(seconds)),
        }
    }
}

impl Rules {
    pub fn slow_after(&self) -> Duration {
        Duration::try_from_secs_f64(self.latency.above / 1000.0).unwrap_or(Duration::MAX)
    }
}

impl Default for Rules {
    fn default() -> Self {
        WrittenRules::default().into()
    }
}

impl<'de> Deserialize<'de> for Rules {
    fn deserialize<D: Deserializer<'de>>(node: D) -> Result<Self, D::Error> {
        WrittenRules::deserialize(node).map(Into::into)
    }
}

impl Default for Trigger {
    fn default() -> Self {
        Self { enabled: true, severity: Warning }
    }
}

fn amount<'de, D: Deserializer<'de>>(node: D) -> Result<Option<f64>, D::Error> {
    match f64::deserialize(node)? {
        amount if amount.is_finite() && amount >= 0.0 => Ok(Some(amount)),
        _ => Err(D::Error::custom("expected a number that is not negative")),
    }
}

fn window<'de, D: Deserializer<'de>>(node: D) -> Result<Option<Duration>, D::Error> {
    match Span::deserialize(node)?.0 {
        window if (Duration::from_secs(1)..=LONGEST_WINDOW).contains(&window) => Ok(Some(window)),
        _ => Err(D::Error::custom("expected a time from 1s to 1d")),
    }
}
