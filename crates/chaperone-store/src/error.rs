use std::io;
use std::path::{Path, PathBuf};

/// Why the store could not answer. No variant holds a password, a URL or a stored value.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("another process is using the store in {}", .0.display())]
    InUse(PathBuf),
    #[error("{what} has format {found}, and this build reads up to {known}: upgrade Chaperone")]
    NewerFormat { what: &'static str, found: u32, known: u32 },
    #[error("{0} is damaged")]
    Damaged(&'static str),
    #[error("the store's journal cannot be written: {0}")]
    Journal(io::Error),
    #[error("the store's database failed: {0}")]
    Database(String),
    #[error("the Redis URL is not valid: expected redis://, rediss:// or unix://")]
    RedisUrl,
    #[error("Redis is unavailable: {0}")]
    Redis(String),
    #[error("Redis refuses this node: {0}")]
    RedisRefuses(String),
    #[error("a certificate or key for Redis is not valid PEM")]
    RedisPem,
    #[error("Redis has not confirmed the roster for over a second")]
    StaleRoster,
    #[error("the store has no room for more {0}")]
    Full(&'static str),
    #[error("{what} is larger than {limit} bytes")]
    TooLarge { what: &'static str, limit: usize },
    #[error("the store's thread cannot start: {0}")]
    Thread(io::Error),
    #[error("the process that took the store over cannot serve this one: {0}")]
    Successor(String),
    #[error("the store is closed")]
    Closed,
}

impl StoreError {
    pub(crate) fn file(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error.to_string())
    }
}
