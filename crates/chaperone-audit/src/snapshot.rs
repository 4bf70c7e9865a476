//! The log at one moment, for a backup. It takes no lock: a file that is open stays readable
//! through compression and retention.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use crate::checkpoint::{CHECKPOINTS, DROPPED};
use crate::{AuditError, Checkpoint, files};

const ATTEMPTS: usize = 100;

/// The first `length` bytes of `file` belong to the snapshot.
pub struct Pinned {
    pub name: String,
    pub file: File,
    pub length: u64,
}

/// Files that verify together.
pub fn snapshot(dir: &Path) -> Result<Vec<Pinned>, AuditError> {
    for _ in 0..ATTEMPTS {
        let mark = Checkpoint::of_dropped(dir)?;
        match pin_all(dir) {
            Ok(pinned) if Checkpoint::of_dropped(dir)? == mark => return Ok(pinned),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(AuditError::file(dir)(error));
            }
            _ => {}
        }
    }
    Err(AuditError::file(dir)(io::Error::other("retention keeps dropping files; try again")))
}

fn pin_all(dir: &Path) -> io::Result<Vec<Pinned>> {
    let pin = |path: &Path, file: File| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        io::Result::Ok(Pinned { name, length: file.metadata()?.len(), file })
    };
    let mut pinned = Vec::new();
    // The checkpoints come first, so that none is of a record that the snapshot lacks.
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        let is_torn = path.extension().is_some_and(|extension| extension == "torn");
        if is_torn || path.ends_with(CHECKPOINTS) || path.ends_with(DROPPED) {
            pinned.push(pin(&path, File::open(&path)?)?);
        }
    }
    // A listing can miss a file that is renamed meanwhile, but two in a row do not both miss it.
    let mut paths = [files::list(dir)?, files::list(dir)?].concat();
    paths.sort();
    paths.dedup_by_key(|path| files::first_seq(path));
    for path in paths {
        let (file, is_compressed) = files::open_either(&path)?;
        let has_changed = is_compressed && !files::is_compressed(&path);
        pinned.push(pin(&if has_changed { files::compressed(&path) } else { path }, file)?);
    }
    Ok(pinned)
}
