//! An upgrade, for an engine: its store and its log pass to the engine of a new process.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use crate::Engine;

/// A question for [`Engine::answer`] in the new process, and where its answer goes.
pub type Asked = (Value, oneshot::Sender<Result<Value, String>>);

/// What a question is about.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Store,
    Audit,
}

impl Engine {
    /// Lets go of the files. Calls go on, and reach their state through the lines that `line` gives.
    pub async fn hand_over(&self, mut line: impl FnMut(Topic) -> mpsc::Sender<Asked>) {
        self.end_candidate().await;
        self.save_baselines().await;
        self.store.hand_over(line(Topic::Store)).await;
        self.audit.hand_over(line(Topic::Audit));
    }

    pub async fn answer(&self, topic: Topic, question: Value) -> Result<Value, String> {
        match topic {
            Topic::Store => self.store.answer(question).await,
            Topic::Audit => self.audit.answer(question).await,
        }
    }

    /// Takes the place of `close` for an engine that has handed over.
    pub async fn retire(&self) {
        if let Err(error) = self.audit.passed_on().await {
            tracing::error!(%error, "the last audit records may be lost");
        }
        if let Some(recording) = self.copies.recording.get() {
            recording.drain().await;
        }
        self.monitoring.flush().await;
    }
}
