//! The old process's questions to the new one's stores and logs, many at a time.

use std::collections::HashMap;
use std::sync::Arc;

use chaperone_engine::{Asked, Topic};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{Mutex, mpsc};

use super::channel::Channel;
use crate::server::tenants::Tenants;

/// Further questions wait with the calls that have them, which are bounded.
const QUEUED: usize = 64;

#[derive(Serialize, Deserialize)]
struct Question {
    id: u64,
    tenant: Option<String>,
    topic: Topic,
    body: Value,
}

#[derive(Serialize, Deserialize)]
struct Answer {
    id: u64,
    body: Result<Value, String>,
}

type Addressed = (Option<String>, Topic, Asked);

/// They queue up until it is known who will answer.
pub(super) struct Questions(mpsc::Sender<Addressed>, mpsc::Receiver<Addressed>);

impl Default for Questions {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel(QUEUED);
        Self(sender, receiver)
    }
}

impl Questions {
    pub fn line(&self, tenant: Option<String>, topic: Topic) -> mpsc::Sender<Asked> {
        let ((line, mut own), all) = (mpsc::channel(QUEUED), self.0.clone());
        tokio::spawn(async move {
            while let Some(asked) = own.recv().await
                && all.send((tenant.clone(), topic, asked)).await.is_ok()
            {}
        });
        line
    }

    /// Once this ends, each question fails, and with it the call that has it.
    pub async fn ask(mut self, Channel { mut input, mut output }: Channel) {
        let open = Mutex::new(HashMap::new());
        let asking = async {
            for id in 0.. {
                let Some((tenant, topic, (body, reply))) = self.1.recv().await else { return };
                open.lock().await.insert(id, reply);
                if output.send(&Question { id, tenant, topic, body }).await.is_err() {
                    return;
                }
            }
        };
        let hearing = async {
            while let Ok(Answer { id, body }) = input.receive().await {
                _ = open.lock().await.remove(&id).map(|reply| reply.send(body));
            }
        };
        tokio::select! {
            () = asking => {}
            () = hearing => {}
        }
        tracing::error!("the new process is gone, so calls that need the store or the log fail");
    }
}

/// Ends when the old process does.
pub(super) async fn answer(Channel { mut input, output }: Channel, tenants: Arc<Tenants>) {
    let output = Arc::new(Mutex::new(output));
    while let Ok(Question { id, tenant, topic, body }) = input.receive().await {
        let (output, engine) = (output.clone(), tenants.calls.engine(tenant.as_deref()));
        tokio::spawn(async move {
            let body = match engine {
                Some(engine) => engine.answer(topic, body).await,
                None => Err("it does not serve this tenant".into()),
            };
            _ = output.lock().await.send(&Answer { id, body }).await;
        });
    }
}
