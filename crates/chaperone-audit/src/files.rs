//! The audit folder. Each file is named for its first record's number, so names sort in order.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::AuditError;

pub(crate) fn path(dir: &Path, first_seq: u64) -> PathBuf {
    dir.join(format!("{first_seq:016}.jsonl"))
}

/// The number that a file's name gives its first record, if the log named it.
pub(crate) fn first_seq(path: &Path) -> Option<u64> {
    let name = path.file_name()?.to_str()?;
    let digits = name.strip_suffix(".gz").unwrap_or(name).strip_suffix(".jsonl")?;
    digits.parse().ok().filter(|_| digits.len() == 16)
}

/// The log's files, oldest first. Another file, such as an export, is not part of the log.
pub(crate) fn list(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(dir)?.map(|entry| entry.map(|entry| entry.path()));
    let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| first_seq(path).is_some());
    paths.sort();
    // While both forms of a file exist, the plain one counts.
    paths.dedup_by_key(|path| first_seq(path));
    Ok(paths)
}

pub(crate) fn compressed(plain: &Path) -> PathBuf {
    plain.with_extension("jsonl.gz")
}

pub(crate) fn is_compressed(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "gz")
}

/// Opens a listed file, which may have been compressed since, and says whether it is compressed.
pub(crate) fn open_either(path: &Path) -> io::Result<(File, bool)> {
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound && !is_compressed(path) => {
            Ok((File::open(compressed(path))?, true))
        }
        file => Ok((file?, is_compressed(path))),
    }
}

/// Removes a file in both its forms, and the torn lines that were set aside from it.
pub(crate) fn remove(path: &Path) -> io::Result<()> {
    let (dir, first) = path.parent().zip(first_seq(path)).ok_or(io::ErrorKind::NotFound)?;
    let stem = format!("{first:016}.");
    for entry in fs::read_dir(dir)? {
        let other = entry?.path();
        let name = other.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        if first_seq(&other) == Some(first) || (name.starts_with(&stem) && name.ends_with(".torn"))
        {
            fs::remove_file(other)?;
        }
    }
    Ok(())
}

/// Even after a power cut, the file is the old one or the new one.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("draft");
    let mut file = open_private(&draft)?;
    file.set_len(0)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    rename(&draft, path)
}

pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    sync_names(&Path::new(".").join(to.parent().unwrap_or(Path::new(""))))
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

    pub fn release(&self) {
        // A child between fork and exec shares the descriptor, and would keep the lock alive.
        let _ = self.0.unlock();
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.release();
    }
}
