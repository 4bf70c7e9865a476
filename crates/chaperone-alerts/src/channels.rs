//! One attempt to send a notice, in the form that its channel takes.

mod email;
mod payloads;

use std::error::Error;
use std::time::Duration;

use chaperone_call::{Clock, Timestamp};
use chaperone_policy::{Channel, Destination, Settings, Webhook};
use chaperone_telemetry::LazyClient;
use reqwest::{Client, RequestBuilder};
use ring::hmac;
use secrecy::ExposeSecret;

use crate::Notice;

const PAGERDUTY_URL: &str = "https://events.pagerduty.com/v2/enqueue";

pub(crate) struct Courier {
    client: LazyClient,
    pub clock: Clock,
    host_name: String,
}

/// No variant holds a URL or what the other side said, as either can have a secret in it.
#[derive(Debug, thiserror::Error)]
pub enum SendError {
    #[error("it cannot be reached: {0}")]
    Unreachable(String),
    #[error("it answered with status {status}")]
    Status { status: u16, retry_after: Duration },
    #[error("the mail server answered {code} to {step}")]
    Smtp { step: &'static str, code: u16 },
    #[error("the mail server {0}")]
    Unfit(&'static str),
}

impl Courier {
    pub fn new(client: LazyClient, clock: Clock) -> Self {
        let name = std::fs::read_to_string("/proc/sys/kernel/hostname");
        let host_name = name.as_deref().map_or("chaperone", str::trim).into();
        Self { client, clock, host_name }
    }

    pub async fn send(
        &self,
        settings: &Settings,
        channel: &Channel,
        notice: &Notice,
    ) -> Result<(), SendError> {
        // Tenants share a host, and one's alert must not resolve another's at the same service.
        let node = settings.alerts.source.as_deref().unwrap_or(&self.host_name);
        let source = &format!("{node}{}", settings.base_path());
        let client = || self.client.get().map_err(SendError::Unreachable);
        let request = match &channel.destination {
            Destination::Email(email) => return email::send(email, notice, source).await,
            Destination::Webhook(webhook) => {
                let body = payloads::webhook(notice, source).to_string();
                signed_post(client()?, webhook, self.clock.now(), body)
            }
            Destination::Slack(url) => {
                client()?.post(url.clone()).json(&payloads::slack(notice, source))
            }
            Destination::PagerDuty(service) => client()?
                .post(service.url.as_ref().map_or(PAGERDUTY_URL, |url| url.as_str()))
                .json(&payloads::pagerduty(notice, source, service.routing_key.expose_secret())),
        };
        let answer = request.send().await.map_err(|error| innermost(&error.without_url()))?;
        let seconds = || answer.headers().get("retry-after")?.to_str().ok()?.parse().ok();
        match answer.status().as_u16() {
            200..300 => Ok(()),
            status => {
                let retry_after = Duration::from_secs(seconds().unwrap_or(0));
                Err(SendError::Status { status, retry_after })
            }
        }
    }
}

/// The time is signed too, so that a receiver can refuse a replay.
pub fn signed_post(
    client: &Client,
    webhook: &Webhook,
    now: Timestamp,
    body: String,
) -> RequestBuilder {
    let key = hmac::Key::new(hmac::HMAC_SHA256, webhook.secret.expose_secret().as_bytes());
    let signature = hmac::sign(&key, format!("{}.{body}", now.seconds()).as_bytes());
    client
        .post(webhook.url.clone())
        .header("content-type", "application/json")
        .header("x-chaperone-timestamp", now.seconds())
        .header("x-chaperone-signature", format!("sha256={}", hex::encode(signature)))
        .body(body)
}

/// Only the innermost cause says what went wrong.
fn innermost(error: &(dyn Error + 'static)) -> SendError {
    let causes = std::iter::successors(Some(error), |cause| (*cause).source());
    SendError::Unreachable(causes.last().map(ToString::to_string).unwrap_or_default())
}

impl SendError {
    /// The least pause before another attempt. `None` if that would fail in the same way.
    pub(crate) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Status { status: 408 | 429 | 500.., retry_after } => Some(*retry_after),
            Self::Unreachable(_) | Self::Smtp { code: 400..500, .. } => Some(Duration::ZERO),
            _ => None,
        }
    }
}
