//! Walks the chain from its first kept record, a line at a time, and holds it to checkpoints.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use crate::checkpoint::{Claim, DROPPED};
use crate::line::{FORMAT, Head, Line, MAX_LINE_BYTES, Unreadable};
use crate::lines::Lines;
use crate::{Checkpoint, PublicKey, files};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verified {
    /// Those that are still there.
    pub records: u64,
    pub files: usize,
    /// The log ends in part of a line: it is being written, or the writer was killed.
    pub torn_tail: bool,
    /// The last record's hash.
    pub head: String,
    /// The last record that retention dropped, unless all of them have been put back.
    pub dropped: Option<Checkpoint>,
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
    #[error(
        "cut: the log ends at seq {ends}, and a checkpoint shows that it reached seq {reached}"
    )]
    Cut { ends: u64, reached: u64 },
    #[error("rewritten: this record or an earlier one is not what a checkpoint signed")]
    Rewritten,
    #[error(
        "not signed: no trusted key signed the {what} of seq {seq}, which names the key {key:.64}"
    )]
    NotSigned { what: &'static str, seq: u64, key: String },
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

/// Checks the chain alone, so it refuses a log from which retention has dropped files.
pub fn verify(dir: &Path) -> Result<Verified, BadRecord> {
    verify_against(dir, &[], &[])
}

/// Checks the log in `dir`, as far as it had been written. It takes no lock and changes nothing.
///
/// One of `keys` must have signed each checkpoint, and the mark that retention leaves.
pub fn verify_against(
    dir: &Path,
    checkpoints: &[Checkpoint],
    keys: &[PublicKey],
) -> Result<Verified, BadRecord> {
    let bad = |file: &Path, cause| BadRecord { file: file.to_owned(), line: 0, seq: 0, cause };
    let is_signed = |signed: &Checkpoint| keys.iter().any(|key| signed.is_signed_by(key));
    let not_signed = |what, Checkpoint { seq, key, .. }| Cause::NotSigned { what, seq, key };
    if let Some(unsigned) = checkpoints.iter().find(|checkpoint| !is_signed(checkpoint)) {
        return Err(bad(dir, not_signed("checkpoint", unsigned.clone())));
    }
    let read_mark = || {
        let unreadable = |error| bad(dir, Cause::Unreadable(io::Error::other(error)));
        match Checkpoint::of_dropped(dir).map_err(unreadable)? {
            Some(mark) if mark.kind != Claim::Dropped || !is_signed(&mark) => {
                Err(bad(&dir.join(DROPPED), not_signed("drop", mark)))
            }
            mark => Ok(mark),
        }
    };
    loop {
        let mark = read_mark()?;
        let paths = files::list(dir).map_err(|error| bad(dir, Cause::Unreadable(error)))?;
        let outcome = walk(Lines::of(dir, paths), mark.clone(), checkpoints);
        // Retention may have taken a file from under the walk.
        if outcome.is_ok() || read_mark()? == mark {
            return outcome;
        }
    }
}

fn walk(
    mut lines: Lines,
    mark: Option<Checkpoint>,
    checkpoints: &[Checkpoint],
) -> Result<Verified, BadRecord> {
    let next_file = |lines: &Lines| files::first_seq(lines.later.as_slice().first()?);
    let mut awaited: Vec<_> = checkpoints.iter().chain(&mark).collect();
    awaited.sort_by_key(|checkpoint| std::cmp::Reverse(checkpoint.seq));
    let dropped = mark.clone().filter(|_| next_file(&lines) != Some(1));
    let start = dropped.as_ref().and_then(Checkpoint::head).unwrap_or(Head::START);
    // A crash can leave a file behind that the mark has already given up.
    while next_file(&lines).is_some_and(|first| first <= start.seq) {
        lines.later.next();
    }
    awaited.retain(|checkpoint| checkpoint.seq >= start.seq);
    let (mut head, files, mut torn_tail) = (start, lines.later.len(), false);
    loop {
        while let Some(checkpoint) = awaited.pop_if(|checkpoint| checkpoint.seq == head.seq) {
            if checkpoint.head() != Some(head) {
                return Err(BadRecord { seq: head.seq, ..lines.bad(&head, Cause::Rewritten) });
            }
        }
        if !lines.advance().map_err(|error| lines.bad(&head, Cause::Unreadable(error)))? {
            break;
        }
        match lines.whole().map(Line::read) {
            Some(Ok(line)) if line.follows(&head) && line.is_intact() => head = line.head,
            None if lines.is_torn_tail() => torn_tail = true,
            _ => return Err(diagnose(lines, &head, &start)),
        }
    }
    // An empty last file still says, by its name, how many records came before it.
    let next = files::first_seq(&lines.path).filter(|next| next.saturating_sub(1) > head.seq);
    if let Some(next) = next {
        return Err(lines.bad(&head, missing_file(&head, &start, next)));
    }
    if let Some(latest) = awaited.first() {
        let cause = Cause::Cut { ends: head.seq, reached: latest.seq };
        return Err(BadRecord { line: 0, ..lines.bad(&head, cause) });
    }
    let hash = String::from_utf8_lossy(&head.hash).into_owned();
    Ok(Verified { records: head.seq - start.seq, files, torn_tail, head: hash, dropped })
}

/// Says what is wrong with the current line. Whether the expected record comes later tells an
/// insertion from an edit, and a change of order from a removal.
fn diagnose(mut lines: Lines, head: &Head, start: &Head) -> BadRecord {
    let expected = head.seq.saturating_add(1);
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
        (Some(next), false) if starts_file => missing_file(head, start, next),
        (Some(next), false) => Cause::Removed { next },
    };
    bad
}

fn missing_file(head: &Head, start: &Head, next: u64) -> Cause {
    if head == start { Cause::MissingFirstFile { next } } else { Cause::MissingFile { next } }
}

impl Lines {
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
        BadRecord {
            file: self.path.clone(),
            line: self.number,
            seq: head.seq.saturating_add(1),
            cause,
        }
    }
}
