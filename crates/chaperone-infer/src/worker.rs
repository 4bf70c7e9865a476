//! The thread that a model runs on, so that no thread which serves calls ever does.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use tokio::sync::oneshot;

use crate::{InferError, Limits, LoadError};

type Job = Box<dyn FnOnce() + Send>;

/// The thread ends when this is dropped.
pub(crate) struct Worker {
    jobs: SyncSender<Job>,
    timeout: Duration,
}

/// Tells a job whether anyone still waits for it.
pub(crate) struct Turn(Weak<()>);

impl Worker {
    pub fn start(limits: Limits) -> Result<Self, LoadError> {
        let (jobs, queue) = mpsc::sync_channel::<Job>(limits.queue);
        // A panic in a library fails its job, and not every job after it.
        let work = move || queue.iter().for_each(|job| _ = catch_unwind(AssertUnwindSafe(job)));
        let started = thread::Builder::new().name("infer".into()).spawn(work);
        started.map_err(|error| LoadError::Thread(error.to_string()))?;
        Ok(Self { jobs, timeout: limits.timeout })
    }

    /// Fails at once if the queue is full. A job that is given up stops at its next window.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Turn) -> Result<T, InferError> + Send + 'static,
    ) -> Result<T, InferError> {
        let (waiting, (done, answer)) = (Arc::new(()), oneshot::channel());
        let turn = Turn::while_held(&waiting);
        let job = move || _ = done.send(turn.check().and_then(|()| work(&turn)));
        self.jobs.try_send(Box::new(job)).or(Err(InferError::Busy))?;
        let answer = tokio::time::timeout(self.timeout, answer).await;
        answer.or(Err(InferError::Late(self.timeout)))?.or(Err(InferError::Failed))?
    }
}

impl Turn {
    pub fn while_held(waiting: &Arc<()>) -> Self {
        Self(Arc::downgrade(waiting))
    }

    pub fn check(&self) -> Result<(), InferError> {
        if self.0.strong_count() > 0 { Ok(()) } else { Err(InferError::Failed) }
    }
}

#[cfg(test)]
mod tests;
