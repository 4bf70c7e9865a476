//! Why the answer to an allowed call did not reach the agent whole.

use chaperone_call::Refusal;
use chaperone_protocol::model::AnswerError;

/// The messages go to the agent and the audit log, so they name no address and quote no bytes.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("the backend cannot be reached: {0}")]
    Unreachable(&'static str),
    #[error("the backend did not accept a connection in time")]
    ConnectTimedOut,
    #[error("the backend did not answer in time")]
    TimedOut,
    #[error("the backend's answer is broken: {0}")]
    Broken(&'static str),
    #[error("the model's answer cannot be passed on: {0}")]
    Unreadable(#[from] AnswerError),
    #[error("the backend answered, but limits.bodies left no room to hold its answer")]
    NoRoom,
    #[error("the agent left")]
    AgentGone,
    /// The agent was frozen meanwhile, or a rule refuses the answer.
    #[error("{}", .0.reason)]
    Refused(Refusal),
}

impl Failure {
    /// Whether it is certain that the backend never had the call, which then costs nothing.
    pub fn is_unsent(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::ConnectTimedOut)
    }

    /// Its kind, for the metrics. `None` if the backend is not to blame.
    pub fn fault(&self) -> Option<&'static str> {
        match self {
            Self::Unreachable(_) | Self::ConnectTimedOut => Some("unreachable"),
            Self::TimedOut => Some("timeout"),
            Self::Broken(_) | Self::Unreadable(_) => Some("broken"),
            Self::NoRoom | Self::AgentGone | Self::Refused(_) => None,
        }
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}
