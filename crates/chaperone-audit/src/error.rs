use std::io;
use std::path::{Path, PathBuf};

use crate::line::{FORMAT, MAX_FIELD_BYTES};

#[derive(Debug, thiserror::Error)]
pub enum AuditError {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("another process is writing the audit log in {}", .0.display())]
    InUse(PathBuf),
    #[error("the audit log has format {0}, and this build reads up to {FORMAT}: upgrade Chaperone")]
    NewerFormat(u64),
    #[error("{} ends without a record to go on from: move it away to start again", .0.display())]
    NoChain(PathBuf),
    #[error("the audit log cannot be written: {0}")]
    Write(io::Error),
    #[error("the audit log cannot be synced to the disk: {0}")]
    Sync(io::Error),
    #[error("{} is past retention, but a sink has not got it yet", .0.display())]
    Awaited(PathBuf),
    #[error("an audit record must be a JSON object")]
    NotAnObject,
    #[error("an audit record cannot have its own field named `{0}`")]
    ReservedField(&'static str),
    #[error("an audit record is larger than {MAX_FIELD_BYTES} bytes")]
    TooLarge,
    #[error("{} is not an Ed25519 key in PEM; `openssl genpkey -algorithm ed25519` makes one", .0.display())]
    NotAKey(PathBuf),
    #[error("{}, line {}: this is not a checkpoint", .0.display(), .1)]
    NotACheckpoint(PathBuf, u64),
    #[error("a checkpoint has version {0}, which this build does not read: upgrade Chaperone")]
    NewerCheckpoint(u64),
    #[error("the audit log's thread cannot start: {0}")]
    Thread(io::Error),
}

impl AuditError {
    pub(crate) fn file(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }
}
