//! The files of a recording, and their bounds.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use chaperone_call::Timestamp;
use chaperone_policy::RecordingRules;
use chaperone_store::disk;

use crate::ids;

const EXTENSION: &str = ".rec";

pub(super) struct Segment {
    pub path: PathBuf,
    pub began: Timestamp,
    pub bytes: u64,
}

impl Segment {
    /// The random part keeps apart two processes, of which one is taking over from the other.
    pub fn new(folder: &Path, began: Timestamp) -> Self {
        let name = ids::random::<4>(&format!("{:015}-", began.0)) + EXTENSION;
        Self { path: folder.join(name), began, bytes: 0 }
    }

    fn at(path: PathBuf) -> Option<Self> {
        let (began, _) = path.file_name()?.to_str()?.strip_suffix(EXTENSION)?.split_once('-')?;
        let (began, bytes) = (Timestamp(began.parse().ok()?), path.metadata().ok()?.len());
        Some(Self { path, began, bytes })
    }
}

/// Oldest first.
pub(super) fn list(folder: &Path) -> io::Result<Vec<Segment>> {
    let entries = match folder.read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?.collect::<io::Result<Vec<_>>>()?,
    };
    let mut segments: Vec<_> = entries.iter().filter_map(|it| Segment::at(it.path())).collect();
    segments.sort_by(|a, b| a.path.cmp(&b.path));
    Ok(segments)
}

/// Whoever changes a segment holds this, so that an erasure in another process loses no entry.
pub(super) fn lock(folder: &Path) -> io::Result<File> {
    disk::create_folder(folder)?;
    let lock = disk::append_to(&folder.join("lock"))?;
    lock.lock()?;
    Ok(lock)
}

/// Removes the oldest segments until the rest are within the rules, with `room` bytes to spare.
pub(super) fn prune(
    folder: &Path,
    rules: &RecordingRules,
    room: u64,
    now: Timestamp,
) -> io::Result<()> {
    let segments = list(folder)?;
    let mut total = room + segments.iter().map(|segment| segment.bytes).sum::<u64>();
    for segment in segments {
        if total <= rules.max_size.0 as u64 && now.since(segment.began) < rules.retention.0 {
            break;
        }
        fs::remove_file(&segment.path)?;
        total -= segment.bytes;
    }
    Ok(())
}
