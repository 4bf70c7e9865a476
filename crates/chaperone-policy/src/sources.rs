//! The files that a load read, as they were just before it read them.

use std::collections::BTreeMap;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::config::policy_files;

/// A load's outcome, good or bad, can change only when one of these does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sources {
    /// `None` for a file that is not there.
    files: BTreeMap<PathBuf, Option<Stamp>>,
    /// Those in force, and the candidate.
    policies: Vec<PathBuf>,
}

/// Taken through symlinks. The inode shows a rename-save, and the time of the last status change
/// shows an edit that kept the size and put the modification time back.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Stamp {
    File {
        device: u64,
        inode: u64,
        size: u64,
        changed: (i64, i64),
    },
    /// A folder's own times move with every swap file that an editor leaves in it.
    Folder,
}

impl Sources {
    /// The same files as they are now, and any policy file that has been added.
    pub fn look_again(&self) -> Self {
        let mut now = Self::default();
        self.files.keys().for_each(|path| now.note(path));
        for policies in &self.policies {
            // A folder that cannot be listed shows as one without files.
            _ = now.note_policies(policies);
        }
        now
    }

    pub fn and<'a>(mut self, files: impl IntoIterator<Item = &'a Path>) -> Self {
        files.into_iter().for_each(|path| self.note(path));
        self
    }

    pub(crate) fn note(&mut self, path: &Path) {
        self.files.entry(path.into()).or_insert_with(|| Stamp::of(path));
    }

    pub(crate) fn note_policies(&mut self, path: &Path) -> io::Result<Vec<PathBuf>> {
        self.policies.push(path.into());
        self.note(path);
        policy_files(path).inspect(|files| files.iter().for_each(|file| self.note(file)))
    }
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        let changed = (file.ctime(), file.ctime_nsec());
        Some(match file.is_dir() {
            true => Self::Folder,
            false => {
                Self::File { device: file.dev(), inode: file.ino(), size: file.len(), changed }
            }
        })
    }
}
