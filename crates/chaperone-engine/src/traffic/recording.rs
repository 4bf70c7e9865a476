//! Recorded traffic on disk, sealed with the vault's key.
//!
//! The folder holds segments, named by the time at which each began. A segment's first line is
//! [`HEADER`], and each further line is one sealed [`Entry`].

mod secrets;
mod segments;
mod writer;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Take};
use std::path::{Path, PathBuf};

use chaperone_policy::Settings;
use chaperone_store::disk;
use secrecy::ExposeSecret;

use crate::Entry;
use crate::vault::{self, Seal, VaultError};
use segments::Segment;
pub use writer::RecordingStatus;
pub(crate) use writer::Written;

const FOLDER: &str = "recording";
const HEADER: &str = "chaperone recording 1\n";
const LABEL: &str = "recording";

#[derive(Debug, thiserror::Error)]
pub enum RecordingError {
    #[error("{} cannot be used: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("{} has a format that this build cannot read; upgrade Chaperone", .0.display())]
    NewerFormat(PathBuf),
    #[error("{} was sealed with another vault key; set `vault.key` to that one", .0.display())]
    OtherKey(PathBuf),
    #[error("the recording {0}")]
    Key(String),
}

/// The segments as they were when it was opened, so that each reading gives the same entries.
pub struct Recording {
    folder: PathBuf,
    segments: Vec<Segment>,
    seal: Seal,
}

/// Oldest first.
pub struct Entries<'a> {
    recording: &'a Recording,
    segments: std::slice::Iter<'a, Segment>,
    open: Option<(&'a Path, BufReader<Take<File>>)>,
    pub bytes_read: u64,
    /// Lines that were passed over, such as one that a crash cut short.
    pub damaged: u64,
}

impl Recording {
    /// Where a proxy with these settings records.
    pub fn folder(settings: &Settings) -> PathBuf {
        settings.data_dir.join(FOLDER)
    }

    /// `None` if nothing is recorded there. A proxy may be writing to it meanwhile.
    pub async fn open(folder: &Path, settings: &Settings) -> Result<Option<Self>, RecordingError> {
        let segments = segments::list(folder).map_err(failed(folder))?;
        if segments.is_empty() {
            return Ok(None);
        }
        let seal = vault::seal_for(settings).await;
        let seal = seal.map_err(|error| RecordingError::Key(error.to_string()))?;
        Ok(Some(Self { folder: folder.into(), segments, seal }))
    }

    pub fn bytes(&self) -> u64 {
        self.segments.iter().map(|segment| segment.bytes).sum()
    }

    pub fn entries(&self) -> Entries<'_> {
        let segments = self.segments.iter();
        Entries { recording: self, segments, open: None, bytes_read: 0, damaged: 0 }
    }

    /// Removes some entries, and gives the number of calls among them. It blocks.
    pub(crate) fn erase(&self, is_erased: impl Fn(&Entry) -> bool) -> Result<u64, RecordingError> {
        let mut calls = 0;
        for Segment { path, .. } in &self.segments {
            let _turn = segments::lock(&self.folder).map_err(failed(&self.folder))?;
            let Some(mut lines) = open(path, u64::MAX)? else { continue };
            let (mut kept, mut is_changed) = (Vec::from(HEADER), false);
            while let Some(line) = next_line(&mut lines, path)? {
                match self.unseal(&line, path)? {
                    Some(entry) if !is_erased(&entry) => kept.extend(line),
                    // Nothing tells whose a damaged line was, so it goes too.
                    entry => {
                        is_changed = true;
                        calls += u64::from(entry.is_some_and(|entry| entry.call().is_some()));
                    }
                }
            }
            if is_changed {
                disk::replace(path, &kept).map_err(failed(path))?;
            }
        }
        Ok(calls)
    }

    /// `None` for a line that is damaged.
    fn unseal(&self, line: &[u8], path: &Path) -> Result<Option<Entry>, RecordingError> {
        let whole = str::from_utf8(line).ok().and_then(|line| line.strip_suffix('\n'));
        match whole.map(|sealed| self.seal.open(LABEL, sealed)) {
            Some(Ok(json)) => Ok(serde_json::from_str(json.expose_secret()).ok()),
            Some(Err(VaultError::OtherKey)) => Err(RecordingError::OtherKey(path.into())),
            _ => Ok(None),
        }
    }
}

impl Entries<'_> {
    pub fn read(&mut self) -> Result<Option<Entry>, RecordingError> {
        loop {
            let Some((path, lines)) = &mut self.open else {
                let Some(segment) = self.segments.next() else { return Ok(None) };
                self.open = open(&segment.path, segment.bytes)?.map(|it| (&*segment.path, it));
                continue;
            };
            let Some(line) = next_line(lines, path)? else {
                self.open = None;
                continue;
            };
            self.bytes_read += line.len() as u64;
            match self.recording.unseal(&line, path)? {
                Some(entry) => return Ok(Some(entry)),
                None => self.damaged += 1,
            }
        }
    }
}

/// Past its header. `None` for a segment that has expired meanwhile, or has nothing in it yet.
fn open(path: &Path, bytes: u64) -> Result<Option<BufReader<Take<File>>>, RecordingError> {
    let mut lines = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => BufReader::new(file.map_err(failed(path))?.take(bytes)),
    };
    match next_line(&mut lines, path)? {
        Some(header) if header == HEADER.as_bytes() => Ok(Some(lines)),
        Some(header) if header.ends_with(b"\n") => Err(RecordingError::NewerFormat(path.into())),
        _ => Ok(None),
    }
}

fn next_line(lines: &mut impl BufRead, path: &Path) -> Result<Option<Vec<u8>>, RecordingError> {
    let mut line = Vec::new();
    lines.read_until(b'\n', &mut line).map_err(failed(path))?;
    Ok(Some(line).filter(|line| !line.is_empty()))
}

fn failed(path: &Path) -> impl FnOnce(io::Error) -> RecordingError {
    move |error| RecordingError::File(path.into(), error)
}

#[cfg(test)]
mod tests;
