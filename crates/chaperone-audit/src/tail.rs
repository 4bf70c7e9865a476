//! Follows the log as it is written. It blocks, and shares no lock with a writer.

use std::io;
use std::path::{Path, PathBuf};

use crate::contents::Contents;
use crate::line::{self, MAX_LINE_BYTES};
use crate::{Stored, files};

const BLOCK_BYTES: u64 = 256 << 10;

#[derive(Debug)]
pub struct Tail {
    dir: PathBuf,
    first_seq: Option<u64>,
    file: Contents,
    offset: u64,
    /// The start of a line that has no newline yet.
    partial: Vec<u8>,
}

impl Tail {
    pub(crate) fn at_end(dir: &Path) -> io::Result<Self> {
        let path = files::list(dir)?.pop().ok_or(io::ErrorKind::NotFound)?;
        let file = Contents::open(&path)?;
        let (first_seq, offset) = (files::first_seq(&path), file.len()?);
        Ok(Self { dir: dir.into(), first_seq, file, offset, partial: Vec::new() })
    }

    /// At the start of the file that holds `seq`, or of the oldest if that one is gone.
    pub fn before(dir: &Path, seq: u64) -> io::Result<Self> {
        let paths = files::list(dir)?;
        let holding = paths.iter().rfind(|path| files::first_seq(path) <= Some(seq));
        let path = holding.or(paths.first()).ok_or(io::ErrorKind::NotFound)?;
        let (file, first_seq) = (Contents::open(path)?, files::first_seq(path));
        Ok(Self { dir: dir.into(), first_seq, file, offset: 0, partial: Vec::new() })
    }

    /// Of the file that is being read.
    pub fn first_seq(&self) -> u64 {
        self.first_seq.unwrap_or_default()
    }

    /// Waits for the disk to have what was read.
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    /// Visits the next records, up to 256 KiB of them, and says whether more are waiting.
    pub fn read(&mut self, mut visit: impl FnMut(Stored<'_>)) -> io::Result<bool> {
        let mut count = self.fill()?;
        if count == 0 {
            let later = |path: &PathBuf| files::first_seq(path) > self.first_seq;
            let Some(next) = files::list(&self.dir)?.into_iter().find(later) else {
                return Ok(false);
            };
            // A listing can miss a file that is being compressed, but two do not both miss it.
            let next = files::list(&self.dir)?.into_iter().filter(later).fold(next, Ord::min);
            // Only now that a later file exists is this one known to be complete.
            count = self.fill()?;
            if count == 0 {
                (self.file, self.first_seq) = (Contents::open(&next)?, files::first_seq(&next));
                self.offset = 0;
                self.partial.clear();
                return Ok(true);
            }
        }
        let whole = memchr::memrchr(b'\n', &self.partial).map_or(0, |newline| newline + 1);
        let lines = self.partial.split_at(whole).0.split(|byte| *byte == b'\n');
        lines.filter(|line| line::is_whole(line)).filter_map(Stored::read).for_each(&mut visit);
        self.partial.drain(..whole);
        if self.partial.len() > MAX_LINE_BYTES {
            self.partial.clear();
        }
        Ok(count as u64 == BLOCK_BYTES)
    }

    fn fill(&mut self) -> io::Result<usize> {
        let count = self.file.len()?.saturating_sub(self.offset).min(BLOCK_BYTES);
        let mut block = vec![0; count as usize];
        self.file.read_exact_at(&mut block, self.offset)?;
        self.offset += count;
        self.partial.extend_from_slice(&block);
        Ok(block.len())
    }
}
