//! Reads what goes in and out. The control for calls is `controls/content.rs`; results, which come
//! after the verdict, go through [`ResultInspection`].

pub(crate) mod data_loss;
mod findings;
mod results;
mod scoring;
mod seen;
pub(crate) mod sensitivity;
mod services;

use std::num::NonZero;
use std::sync::Arc;

use chaperone_call::{Control, Refusal};
use chaperone_detect::document::Document;
use chaperone_detect::private::Kinds;
use chaperone_detect::redact::{Placeholders, Redactor};
use chaperone_infer::{InferError, Ner};
use tokio::sync::Semaphore;

pub(crate) use self::findings::{Findings, Found, Notes, Report};
pub use self::results::ResultInspection;
pub(crate) use self::scoring::injection_reason;
pub(crate) use self::seen::Question;
use crate::{Caller, Engine};

/// A text up to this size is read where it is. Handing it to another thread would cost more.
const SMALL: usize = 16 << 10;
/// How much text may wait to be flagged after the agent has had it.
const MAX_BACKLOG_BYTES: usize = 32 << 20;

pub(crate) struct Inspector {
    seen: seen::Seen,
    threads: Arc<Semaphore>,
    backlog: Arc<Semaphore>,
}

impl Default for Inspector {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            seen: seen::Seen::default(),
            threads: Arc::new(Semaphore::new(cores)),
            backlog: Arc::new(Semaphore::new(MAX_BACKLOG_BYTES)),
        }
    }
}

impl Engine {
    /// Applies the agent's `redact` to the texts of a model request.
    pub async fn redact_request(
        &self,
        caller: &Caller,
        texts: &mut Vec<Document<'_>>,
    ) -> Result<Placeholders, Refusal> {
        let (agent, mut owned) = (&caller.agent, take_owned(texts));
        let numbered = agent.placeholders.then(Placeholders::default);
        let redacted =
            self.with_redactor(caller, agent.redact, size(&owned), move |mut redactor| {
                redactor.placeholders = numbered;
                owned.iter_mut().for_each(|text| redactor.redact(text));
                (owned, redactor.counts, redactor.placeholders)
            });
        let (redacted, counts, placeholders) = redacted.await?;
        *texts = redacted;
        self.count_redacted(caller, &counts);
        Ok(placeholders.unwrap_or_default())
    }

    /// Runs `work` on `bytes` of text with the means to find personal data.
    ///
    /// This is the one place that chooses the finder, and the thread that it runs on.
    pub(crate) async fn with_redactor<T: Send + 'static>(
        &self,
        caller: &Caller,
        kinds: Kinds,
        bytes: usize,
        work: impl FnOnce(Redactor<'_>) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        match &caller.config().settings.local_models.ner {
            Some(ner) if Ner::finds_any_of(kinds) => {
                let done = ner.with_finder(move |finder| work(Redactor::new(kinds, finder)));
                Box::pin(done).await.map_err(|error| model_down("the NER model", error))
            }
            _ => self.read_text(bytes, move || work(Redactor::built_in(kinds))).await,
        }
    }

    /// Runs `work` here if `bytes` are few, and otherwise off the threads that serve calls.
    async fn read_text<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        if bytes <= SMALL {
            return Ok(work());
        }
        let turn = self.inspector.threads.clone().acquire_owned().await;
        let done = self.background.spawn_blocking(move || (work(), turn).0).await;
        done.map_err(|_| Refusal::new(Control::Unavailable, "the content could not be inspected"))
    }
}

fn take_owned(texts: &mut Vec<Document<'_>>) -> Vec<Document<'static>> {
    texts.drain(..).map(Document::into_owned).collect()
}

fn size(texts: &[Document<'_>]) -> usize {
    texts.iter().map(|text| text.as_str().len()).sum()
}

fn model_down(model: &str, error: InferError) -> Refusal {
    tracing::error!(model, %error, "a local model could not read a text");
    Refusal::new(Control::Unavailable, format!("{model} {error}"))
}

pub(crate) fn refusal(reason: impl Into<String>) -> Refusal {
    Refusal::new(Control::ContentInspection, reason)
}

/// Lets other calls run between many small texts, which together are not small.
#[derive(Default)]
pub(crate) struct Pace(usize);

impl Pace {
    pub async fn after(&mut self, text: &str) {
        self.0 += text.len();
        if self.0 > SMALL {
            self.0 = 0;
            tokio::task::yield_now().await;
        }
    }
}
