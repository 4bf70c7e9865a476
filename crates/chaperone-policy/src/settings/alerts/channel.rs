//! `alerts.channels`: each is one destination, and the least severity that goes there.

use std::fmt;
use std::str::FromStr;

use secrecy::SecretString;
use serde::Deserialize;
use url::Url;

use super::Severity;
use crate::settings::values::some_web_url;
use crate::{OneOrMany, Webhook};

#[derive(Deserialize)]
#[serde(try_from = "Written")]
pub struct Channel {
    pub destination: Destination,
    pub severity: Severity,
    /// Whether the daily summary goes there.
    pub summary: bool,
}

pub enum Destination {
    Webhook(Webhook),
    Slack(Url),
    PagerDuty(PagerDuty),
    Email(Email),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PagerDuty {
    pub routing_key: SecretString,
    /// `None` for the service in the United States.
    #[serde(default, deserialize_with = "some_web_url")]
    pub url: Option<Url>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Email {
    pub host: String,
    port: Option<u16>,
    #[serde(default)]
    pub tls: SmtpTls,
    pub login: Option<Login>,
    pub from: Mailbox,
    pub to: OneOrMany<Mailbox>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Login {
    pub username: String,
    pub password: SecretString,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SmtpTls {
    #[default]
    Starttls,
    Implicit,
    None,
}

/// An address that can stand in an SMTP command and in a header as it is.
pub struct Mailbox(pub String);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    webhook: Option<Webhook>,
    #[serde(default, deserialize_with = "some_web_url")]
    slack: Option<Url>,
    pagerduty: Option<PagerDuty>,
    email: Option<Email>,
    severity: Option<Severity>,
    summary: Option<bool>,
}

impl TryFrom<Written> for Channel {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        let destination = match (written.webhook, written.slack, written.pagerduty, written.email) {
            (Some(webhook), None, None, None) => Destination::Webhook(webhook),
            (None, Some(url), None, None) => Destination::Slack(url),
            (None, None, Some(service), None) => Destination::PagerDuty(service),
            (None, None, None, Some(email)) => Destination::Email(email.checked()?),
            _ => return Err("a channel has exactly one of webhook, slack, pagerduty and email"),
        };
        let pages = matches!(destination, Destination::PagerDuty(_));
        let usual = if pages { Severity::Critical } else { Severity::Warning };
        let severity = written.severity.unwrap_or(usual);
        Ok(Self { destination, severity, summary: written.summary.unwrap_or(!pages) })
    }
}

/// Without the destination, as a Slack URL is itself a secret.
impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Channel").field("severity", &self.severity).finish_non_exhaustive()
    }
}

impl Email {
    pub fn port(&self) -> u16 {
        self.port.unwrap_or(match self.tls {
            SmtpTls::Starttls => 587,
            SmtpTls::Implicit => 465,
            SmtpTls::None => 25,
        })
    }

    fn checked(self) -> Result<Self, &'static str> {
        if self.to.is_empty() {
            return Err("email: `to` needs an address");
        }
        if self.login.is_some() && self.tls == SmtpTls::None {
            return Err("email: a login needs TLS, or its password would be sent in the clear");
        }
        Ok(self)
    }
}

impl FromStr for Mailbox {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |part: &str| {
            !part.split('.').any(str::is_empty)
                && part.bytes().all(|b| b.is_ascii_alphanumeric() || b".-_+='".contains(&b))
        };
        match text.split_once('@') {
            Some((name, domain)) if is_plain(name) && is_plain(domain) => Ok(Self(text.into())),
            _ => Err("expected a bare address, such as ops@example.com"),
        }
    }
}

crate::units::deserialize_from_text!(Mailbox);
