//! The audit folder. Each file is named for its first record's number, so names sort in order.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::AuditError;

pub(crate) fn path(dir: &Path, first_seq: u64) -> PathBuf {
    dir.join(format!("{first_seq:016}.jsonl"))
}

/// The number that a file's name gives its first record, if the log named it.
pub(crate) fn first_seq(path: &Path) -> Option<u64> {
    let digits = path.file_name()?.to_str()?.strip_suffix(".jsonl")?;
    digits.parse().ok().filter(|_| digits.len() == 16)
}

/// The log's files, oldest first. Another file, such as an export, is not part of the log.
pub(crate) fn list(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(dir)?.map(|entry| entry.map(|entry| entry.path()));
    let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| first_seq(path).is_some());
    paths.sort();
    Ok(paths)
}

pub(crate) fn create_dir(dir: &Path) -> Result<(), AuditError> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir).map_err(AuditError::file(dir))
}

pub(crate) fn open_private(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o600).open(path)
}

/// Makes the names of new files durable.
pub(crate) fn sync_names(dir: &Path) -> io::Result<()> {
    File::open(dir)?.sync_all()
}

/// Keeps out a second writer, which would fork the chain. It ends with the process.
pub(crate) struct Lock(File);

impl Lock {
    pub fn take(dir: &Path) -> Result<Self, AuditError> {
        create_dir(dir)?;
        let path = dir.join(".lock");
        let file = open_private(&path).map_err(AuditError::file(&path))?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => AuditError::InUse(dir.to_owned()),
            TryLockError::Error(cause) => AuditError::File { path, cause },
        })?;
        Ok(Self(file))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A child between fork and exec shares the descriptor, and would keep the lock alive.
        let _ = self.0.unlock();
    }
}
