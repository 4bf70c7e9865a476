//! Something that another service hands out and that goes stale: an OAuth token, a key set.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use chaperone_call::Timestamp;
use chaperone_telemetry::outbound;
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::task::JoinHandle;

use crate::Engine;

const MAX_WAIT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: usize = 256 << 10;
/// A service that has failed is left alone for this long.
const PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Fetched<T> {
    latest: Arc<ArcSwapOption<Dated<T>>>,
    /// Whoever holds it is fetching.
    turn: Arc<Mutex<Option<Failure>>>,
}

pub(crate) struct Dated<T> {
    pub value: T,
    /// From then on it is still used, while the next is fetched.
    pub renew_at: Timestamp,
    pub expires_at: Timestamp,
}

struct Failure {
    at: Timestamp,
    cause: FetchError,
}

/// No variant quotes a URL or an answer, as either may hold a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FetchError {
    #[error("cannot be reached: {0}")]
    Unreachable(String),
    #[error("did not answer in time")]
    TimedOut,
    #[error("answered {0}")]
    Status(u16),
    #[error("sent an answer that {0}")]
    Unusable(&'static str),
}

impl<T> Default for Fetched<T> {
    fn default() -> Self {
        Self { latest: Arc::default(), turn: Arc::default() }
    }
}

impl<T: Send + Sync + 'static> Fetched<T> {
    /// The latest value, however old.
    pub fn latest(&self) -> Option<Arc<Dated<T>>> {
        self.latest.load_full()
    }

    /// The latest value if it `suits` and has not expired, and otherwise a new one.
    pub async fn get<F>(
        &self,
        engine: &Engine,
        suits: impl Fn(&T) -> bool,
        fetch: impl FnOnce() -> F,
    ) -> Result<Arc<Dated<T>>, FetchError>
    where
        F: Future<Output = Result<Dated<T>, FetchError>> + Send + 'static,
    {
        let usable = || {
            self.latest().filter(|held| engine.clock.now() < held.expires_at && suits(&held.value))
        };
        if let Some(held) = usable() {
            if held.renew_at <= engine.clock.now()
                && let Ok(turn) = self.turn.clone().try_lock_owned()
            {
                self.renew(engine, turn, fetch());
            }
            return Ok(held);
        }
        let renewed = async {
            let turn = self.turn.clone().lock_owned().await;
            match usable() {
                Some(held) => Ok(held),
                None => {
                    self.renew(engine, turn, fetch()).await.unwrap_or(Err(FetchError::TimedOut))
                }
            }
        };
        // Boxed, so that the many calls which find a value carry none of this state.
        Box::pin(tokio::time::timeout(MAX_WAIT, renewed)).await.unwrap_or(Err(FetchError::TimedOut))
    }

    /// In a task of its own, so that a call which gives up does not end the fetch for the others.
    fn renew(
        &self,
        engine: &Engine,
        mut turn: OwnedMutexGuard<Option<Failure>>,
        fetch: impl Future<Output = Result<Dated<T>, FetchError>> + Send + 'static,
    ) -> JoinHandle<Result<Arc<Dated<T>>, FetchError>> {
        let (latest, clock) = (self.latest.clone(), engine.clock.clone());
        engine.background.spawn(async move {
            if let Some(failure) = turn.as_ref().filter(|last| clock.now() < last.at.plus(PAUSE)) {
                return Err(failure.cause.clone());
            }
            let fetched = fetch.await.map(Arc::new);
            match &fetched {
                Ok(value) => latest.store(Some(value.clone())),
                Err(cause) => *turn = Some(Failure { at: clock.now(), cause: cause.clone() }),
            }
            fetched
        })
    }
}

pub(crate) async fn read_json<T: DeserializeOwned>(
    request: reqwest::RequestBuilder,
) -> Result<T, FetchError> {
    let answer = request.header("accept", "application/json").send().await?;
    if !answer.status().is_success() {
        return Err(FetchError::Status(answer.status().as_u16()));
    }
    let body = outbound::read_body(answer, MAX_ANSWER_BYTES).await?;
    if body.len() > MAX_ANSWER_BYTES {
        return Err(FetchError::Unusable("is over 256 KiB"));
    }
    serde_json::from_slice(&body).map_err(|_| FetchError::Unusable("is not the JSON expected"))
}

impl From<reqwest::Error> for FetchError {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::TimedOut;
        }
        let error = error.without_url();
        let mut cause: &dyn std::error::Error = &error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        Self::Unreachable(cause.to_string())
    }
}
