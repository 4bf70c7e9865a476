//! The JSON that each service takes.

use serde_json::{Value, json};

use crate::Notice;
use crate::notice::Status;

pub(super) fn webhook(notice: &Notice, source: &str) -> Value {
    json!({
        "type": format!("alert.{}", notice.status.name()),
        "alert": {
            "key": notice.key(source),
            "name": notice.name,
            "severity": notice.severity.name(),
            "title": notice.title,
            "detail": notice.detail,
            "agent_id": notice.agent_id,
            "request_id": notice.request_id,
            "source": source,
            "timestamp": notice.at,
        },
    })
}

/// Slack parses no markup in `plain_text`. The top-level `text` is what a notification shows.
pub(super) fn slack(notice: &Notice, source: &str) -> Value {
    let plain = |text: String| json!({"type": "plain_text", "text": text, "emoji": false});
    json!({
        "text": notice.headline(),
        "mrkdwn": false,
        "unfurl_links": false,
        "blocks": [
            {"type": "header", "text": plain(format!("{:.150}", notice.headline()))},
            {"type": "section", "text": plain(format!("{:.3000}", notice.text(source)))},
        ],
    })
}

/// For the Events API v2.
pub(super) fn pagerduty(notice: &Notice, source: &str, routing_key: &str) -> Value {
    let key = notice.key(source);
    if notice.status == Status::Resolved {
        return json!({"routing_key": routing_key, "event_action": "resolve", "dedup_key": key});
    }
    json!({
        "routing_key": routing_key,
        "event_action": "trigger",
        "dedup_key": key,
        "client": "Chaperone",
        "payload": {
            "summary": format!("{:.1024}", format!("{}. {}", notice.title, notice.detail)),
            "source": source,
            "severity": notice.severity.name(),
            "timestamp": notice.at,
            "class": notice.name,
            "custom_details": {"agent_id": notice.agent_id, "request_id": notice.request_id},
        },
    })
}
