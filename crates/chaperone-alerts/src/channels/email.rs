//! One plain-text message, handed to the operator's mail server.

mod smtp;

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use chaperone_policy::Email;
use jiff::fmt::rfc2822::DateTimePrinter;
use tokio::time::timeout;

use super::SendError;
use crate::Notice;

const SEND_TIME: Duration = Duration::from_secs(20);
/// What makes a line of 76 characters in Base64.
const LINE_BYTES: usize = 57;

pub(super) async fn send(email: &Email, notice: &Notice, source: &str) -> Result<(), SendError> {
    let sent = timeout(SEND_TIME, smtp::submit(email, &message(email, notice, source))).await;
    sent.unwrap_or_else(|_| Err(SendError::Unreachable("it did not answer in time".into())))
}

/// The body is in Base64, so no line of it can be too long or end the message.
fn message(email: &Email, notice: &Notice, source: &str) -> String {
    let to: Vec<_> = email.to.iter().map(|to| to.0.as_str()).collect();
    let at = jiff::Timestamp::from_second(notice.at.seconds() as i64).unwrap_or_default();
    let domain = email.from.0.split_once('@').map_or("", |(_, domain)| domain);
    let mut lines = vec![
        format!("From: Chaperone <{}>", email.from.0),
        format!("To: {}", to.join(",\r\n ")),
        format!("Subject: {}", notice.headline()),
        format!("Date: {}", DateTimePrinter::new().timestamp_to_string(&at).unwrap_or_default()),
        format!("Message-ID: <{}.{}@{domain}>", notice.at.0, notice.key(source)),
        "Auto-Submitted: auto-generated".into(),
        "MIME-Version: 1.0".into(),
        "Content-Type: text/plain; charset=utf-8".into(),
        "Content-Transfer-Encoding: base64".into(),
        String::new(),
    ];
    let body = notice.text(source).replace('\n', "\r\n");
    lines.extend(body.as_bytes().chunks(LINE_BYTES).map(|line| BASE64_STANDARD.encode(line)));
    lines.join("\r\n")
}
