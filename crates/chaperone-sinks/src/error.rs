use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};

use chaperone_audit::AuditError;
use chaperone_engine::{RecordingError, SteeringError};
use chaperone_store::StoreError;
use tokio::task::JoinError;

/// No variant holds a password, a URL or a part of a record.
#[derive(Debug, thiserror::Error)]
pub enum SinkError {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("{what} has version {found}, and this build reads up to {known}: upgrade Chaperone")]
    Newer { what: String, found: u64, known: u64 },
    #[error("{} is damaged; delete it, and that work starts again from the oldest record", .0.display())]
    Damaged(PathBuf),
    #[error("{0}")]
    Config(&'static str),
    #[error("{0}")]
    Unreachable(String),
    #[error("it answered {0}")]
    Refused(String),
    #[error("it did not answer in time")]
    Late,
    #[error(
        "the archive holds another {0}, so this log was put back to an earlier state; \
         delete audit/sinks/log.json and restart, to archive it under a new name"
    )]
    Taken(String),
    #[error(transparent)]
    Audit(#[from] AuditError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Steering(#[from] SteeringError),
    #[error(transparent)]
    Recording(#[from] RecordingError),
    #[error("its work was cut short")]
    Stopped(#[from] JoinError),
}

impl SinkError {
    pub(crate) fn file(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }

    pub(crate) fn unreachable(error: &dyn Error) -> Self {
        let mut cause = error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        Self::Unreachable(cause.to_string())
    }
}

impl From<reqwest::Error> for SinkError {
    fn from(error: reqwest::Error) -> Self {
        Self::unreachable(&error.without_url())
    }
}

impl From<tokio_postgres::Error> for SinkError {
    fn from(error: tokio_postgres::Error) -> Self {
        match error.as_db_error() {
            // Without the detail, which quotes rows.
            Some(error) => Self::Refused(format!("{}: {}", error.code().code(), error.message())),
            None => Self::unreachable(&error),
        }
    }
}
