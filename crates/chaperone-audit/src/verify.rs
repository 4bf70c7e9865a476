//! Walks the chain from its first record, a line at a time.

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Take};
use std::path::{Path, PathBuf};

use crate::files;
use crate::line::{FORMAT, Head, Line, MAX_LINE_BYTES, Unreadable};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verified {
    pub records: u64,
    pub files: usize,
    /// The log ends in part of a line: it is being written, or the writer was killed.
    pub torn_tail: bool,
    /// The last record's hash. Kept elsewhere, it shows later that the log was not cut or redone.
    pub head: String,
}

/// The first place where the chain does not hold.
#[derive(Debug)]
pub struct BadRecord {
    pub file: PathBuf,
    /// From 1, or 0 if the file could not be opened.
    pub line: u64,
    /// The record that should stand there.
    pub seq: u64,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("edited: the line does not match its hash")]
    Edited,
    #[error("edited: it does not follow the record before it, so one of the two was replaced")]
    Replaced,
    #[error("removed: the log goes on at seq {next}")]
    Removed { next: u64 },
    #[error("reordered: seq {found} stands in its place")]
    Reordered { found: u64 },
    #[error("inserted: this line is not part of the chain")]
    Inserted,
    #[error("missing first file: the log begins at seq {next}")]
    MissingFirstFile { next: u64 },
    #[error("missing file before this one, or its end was removed: the log goes on at seq {next}")]
    MissingFile { next: u64 },
    #[error("newer format: it has version {0}, and this build reads up to {FORMAT}")]
    NewerFormat(u64),
    #[error("cannot be read: {0}")]
    Unreadable(io::Error),
}

impl fmt::Display for BadRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, line, seq, cause } = self;
        match line {
            0 => write!(f, "{}: {cause}", file.display()),
            _ => write!(f, "{}, line {line}, seq {seq}: {cause}", file.display()),
        }
    }
}

impl std::error::Error for BadRecord {}

/// Checks the log in `dir`, as far as it had been written. It takes no lock and changes nothing.
pub fn verify(dir: &Path) -> Result<Verified, BadRecord> {
    let mut lines = Lines { path: dir.to_owned(), ..Lines::default() };
    let mut head = Head::START;
    let unreadable = |lines: &Lines, head: &Head, error| lines.bad(head, Cause::Unreadable(error));
    lines.later = files::list(dir).map_err(|error| unreadable(&lines, &head, error))?.into_iter();
    let files = lines.later.len();
    let mut torn_tail = false;
    while lines.advance().map_err(|error| unreadable(&lines, &head, error))? {
        match lines.whole().map(Line::read) {
            Some(Ok(line)) if line.follows(&head) && line.is_intact() => head = line.head,
            None if lines.is_torn_tail() => torn_tail = true,
            _ => return Err(diagnose(lines, &head)),
        }
    }
    // An empty last file still says, by its name, how many records came before it.
    if let Some(next) = files::first_seq(&lines.path).filter(|next| *next > head.seq + 1) {
        return Err(lines.bad(&head, missing_file(&head, next)));
    }
    let hash = String::from_utf8_lossy(&head.hash).into_owned();
    Ok(Verified { records: head.seq, files, torn_tail, head: hash })
}

/// Says what is wrong with the current line. Whether the expected record comes later tells an
/// insertion from an edit, and a change of order from a removal.
fn diagnose(mut lines: Lines, head: &Head) -> BadRecord {
    let expected = head.seq + 1;
    let found = match lines.whole().map(Line::read) {
        Some(Err(Unreadable::NewerFormat(v))) => return lines.bad(head, Cause::NewerFormat(v)),
        Some(Ok(line)) if line.is_intact() => Some(line.head.seq),
        _ => None,
    };
    let starts_file = lines.number == 1 && files::first_seq(&lines.path) == found;
    let mut bad = lines.bad(head, Cause::Edited);
    bad.cause = match (found, lines.has_successor_of(head)) {
        (Some(found), true) if found > expected => Cause::Reordered { found },
        (_, true) => Cause::Inserted,
        (None, false) => Cause::Edited,
        (Some(found), false) if found < expected => Cause::Inserted,
        (Some(found), false) if found == expected => Cause::Replaced,
        (Some(next), false) if starts_file => missing_file(head, next),
        (Some(next), false) => Cause::Removed { next },
    };
    bad
}

fn missing_file(head: &Head, next: u64) -> Cause {
    if head.seq == 0 { Cause::MissingFirstFile { next } } else { Cause::MissingFile { next } }
}

/// The lines of all the files, one in memory at a time.
#[derive(Default)]
struct Lines {
    later: std::vec::IntoIter<PathBuf>,
    path: PathBuf,
    reader: Option<BufReader<Take<File>>>,
    number: u64,
    bytes: Vec<u8>,
}

impl Lines {
    fn advance(&mut self) -> io::Result<bool> {
        self.bytes.clear();
        loop {
            if let Some(reader) = &mut self.reader
                && reader.take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut self.bytes)? > 0
            {
                self.number += 1;
                return Ok(true);
            }
            let Some(path) = self.later.next() else { return Ok(false) };
            (self.path, self.number) = (path, 0);
            // Stopping at the present length keeps this from chasing a writer.
            let file = File::open(&self.path)?;
            let length = file.metadata()?.len();
            self.reader = Some(BufReader::with_capacity(1 << 16, file.take(length)));
        }
    }

    fn whole(&self) -> Option<&[u8]> {
        self.bytes.strip_suffix(b"\n")
    }

    /// No crash leaves a whole record with another byte in place of its newline.
    fn is_torn_tail(&self) -> bool {
        let ends_wrongly = self
            .bytes
            .split_last()
            .is_some_and(|(_, record)| Line::read(record).is_ok_and(|line| line.is_intact()));
        self.later.len() == 0 && self.bytes.len() < MAX_LINE_BYTES && !ends_wrongly
    }

    fn has_successor_of(&mut self, head: &Head) -> bool {
        while self.advance().unwrap_or(false) {
            if let Some(Ok(line)) = self.whole().map(Line::read)
                && line.follows(head)
                && line.is_intact()
            {
                return true;
            }
        }
        false
    }

    fn bad(&self, head: &Head, cause: Cause) -> BadRecord {
        BadRecord { file: self.path.clone(), line: self.number, seq: head.seq + 1, cause }
    }
}
