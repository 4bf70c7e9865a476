//! Finds where the chain left off, reading only the end of the log.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::contents::Contents;
use crate::line::{Head, Line, MAX_LINE_BYTES, Unreadable};
use crate::recent::{self, Recent};
use crate::{AuditError, Checkpoint, files};

const MAX_TAIL_BYTES: usize = 4 * MAX_LINE_BYTES;
const CHUNK_BYTES: usize = 256 << 10;

pub(crate) struct Resumed {
    pub head: Head,
    pub recent: Recent,
    /// The file to go on in.
    pub path: PathBuf,
}

pub(crate) fn resume(dir: &Path) -> Result<Resumed, AuditError> {
    let paths = files::list(dir).map_err(AuditError::file(dir))?;
    let open = paths.last().filter(|path| !files::is_compressed(path));
    let mut tail = Tail::default();
    for path in paths.iter().rev() {
        if tail.is_enough() {
            break;
        }
        let fragment = match tail.take_file(path) {
            // A damaged older file costs only some of the latest decisions.
            Err(_) if tail.head.is_some() && Some(path) != open => break,
            fragment => fragment?,
        };
        if !fragment.is_empty() && Some(path) == open {
            set_aside(dir, path, &fragment).map_err(AuditError::file(path))?;
        }
    }
    let head = match tail.head {
        Some(head) => head,
        None if tail.bytes == 0 => {
            Checkpoint::of_dropped(dir)?.and_then(|mark| mark.head()).unwrap_or(Head::START)
        }
        None => return Err(AuditError::NoChain(dir.to_owned())),
    };
    let path = open.cloned().unwrap_or_else(|| files::path(dir, head.seq.saturating_add(1)));
    let mut recent = Recent::default();
    tail.decisions.iter().rev().for_each(|line| recent.push(line));
    Ok(Resumed { head, recent, path })
}

/// What the lines at the end of the log have shown, going backwards.
#[derive(Default)]
struct Tail {
    head: Option<Head>,
    decisions: Vec<Vec<u8>>,
    bytes: usize,
}

impl Tail {
    fn is_enough(&self) -> bool {
        self.decisions.len() >= recent::MAX_LINES || self.bytes >= MAX_TAIL_BYTES
    }

    /// Gives what follows the file's last newline.
    fn take_file(&mut self, path: &Path) -> Result<Vec<u8>, AuditError> {
        let mut lines = Backwards::open(path).map_err(AuditError::file(path))?;
        let fragment = lines.next().map_err(AuditError::file(path))?.unwrap_or_default();
        while !self.is_enough()
            && let Some(line) = lines.next().map_err(AuditError::file(path))?
        {
            self.take(line)?;
        }
        Ok(fragment)
    }

    /// A damaged line stays where it is for `verify` to report. It does not stop the proxy.
    fn take(&mut self, bytes: Vec<u8>) -> Result<(), AuditError> {
        self.bytes += bytes.len() + 1;
        match Line::read(&bytes) {
            Ok(line) => {
                self.head.get_or_insert(line.head);
                if line.is_decision && line.is_intact() {
                    self.decisions.push(bytes);
                }
            }
            Err(Unreadable::NewerFormat(found)) if self.head.is_none() => {
                return Err(AuditError::NewerFormat(found));
            }
            Err(_) => {}
        }
        Ok(())
    }
}

/// Moves a torn last line into a file of its own. That is named for where the line stood and what
/// it holds, so doing this again after another crash loses and doubles nothing.
fn set_aside(dir: &Path, path: &Path, fragment: &[u8]) -> io::Result<()> {
    let log = OpenOptions::new().write(true).open(path)?;
    let offset = log.metadata()?.len().saturating_sub(fragment.len() as u64);
    let aside =
        path.with_extension(format!("{offset}.{:.8}.torn", blake3::hash(fragment).to_hex()));
    let mut copy = files::open_private(&aside)?;
    copy.set_len(0)?;
    copy.write_all(fragment)?;
    copy.sync_all()?;
    files::sync_names(dir)?;
    log.set_len(offset)?;
    tracing::warn!(file = %aside.display(), "set aside the audit log's torn last line");
    Ok(())
}

/// A file's pieces between newlines, last first. The first is what follows the last newline.
struct Backwards {
    file: Contents,
    /// Where in the file `buffer` begins.
    offset: u64,
    buffer: Vec<u8>,
    done: bool,
}

impl Backwards {
    fn open(path: &Path) -> io::Result<Self> {
        let file = Contents::open(path)?;
        Ok(Self { offset: file.len()?, file, buffer: Vec::new(), done: false })
    }

    fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        while !self.done {
            if let Some(newline) = memchr::memrchr(b'\n', &self.buffer) {
                let piece = self.buffer.split_off(newline + 1);
                self.buffer.pop();
                return Ok(Some(piece));
            }
            if self.offset == 0 {
                self.done = true;
                return Ok(Some(std::mem::take(&mut self.buffer)));
            }
            // A power cut can leave a long run of zeros, but not one longer than a file.
            if self.buffer.len() as u64 > 2 * crate::log::FILE_BYTES {
                return Err(io::Error::other("it has a line too long to be a record"));
            }
            let wanted = self.offset.min(CHUNK_BYTES.max(self.buffer.len()) as u64);
            let mut earlier = vec![0; wanted as usize];
            self.offset -= wanted;
            self.file.read_exact_at(&mut earlier, self.offset)?;
            earlier.append(&mut self.buffer);
            self.buffer = earlier;
        }
        Ok(None)
    }
}
