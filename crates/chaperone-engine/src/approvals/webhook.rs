//! Tells an agent's owner that a call is held. No call waits for this.

use std::sync::Arc;
use std::time::Duration;

use chaperone_alerts::signed_post;
use chaperone_policy::Webhook;
use serde_json::json;
use tokio::sync::Semaphore;

use crate::{Approval, Engine};

const MAX_WAITING: usize = 10_000;
const MAX_SENDING: usize = 8;
const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_secs(1), Duration::from_secs(10)];

pub(crate) struct Webhooks {
    waiting: Arc<Semaphore>,
    sending: Arc<Semaphore>,
}

impl Default for Webhooks {
    fn default() -> Self {
        let [waiting, sending] = [MAX_WAITING, MAX_SENDING].map(|n| Arc::new(Semaphore::new(n)));
        Self { waiting, sending }
    }
}

impl Engine {
    /// The params stay behind the admin token: a chat room is no place for them.
    pub(super) fn send_webhook(&self, webhook: &Webhook, approval: &Approval) {
        let id = approval.id.clone();
        let place = self.webhooks.waiting.clone().try_acquire_owned();
        let (Ok(client), Ok(place)) = (self.client().cloned(), place) else {
            return tracing::warn!(approval = id, "no webhook could be queued");
        };
        let body = json!({
            "type": "approval.pending",
            "approval": {
                "id": id,
                "status": approval.status,
                "agent_id": approval.agent_id,
                "owner": approval.owner,
                "operation": approval.operation,
                "reason": approval.reason,
                "expires_at": approval.expires_at,
            },
        })
        .to_string();
        let (webhook, clock, sending) =
            (webhook.clone(), self.clock.clone(), self.webhooks.sending.clone());
        self.background.spawn(async move {
            let _place = place;
            for pause in PAUSES {
                tokio::time::sleep(pause).await;
                let _turn = sending.acquire().await;
                let request = signed_post(&client, &webhook, clock.now(), body.clone());
                match request.send().await.and_then(reqwest::Response::error_for_status) {
                    Ok(_) => return,
                    Err(error) => tracing::warn!(approval = id, error = %error.without_url(), "a webhook failed"),
                }
            }
        });
    }
}
