//! Follows the log as it is written. It blocks, and shares no lock with a writer.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use crate::line::{self, MAX_LINE_BYTES};
use crate::{Stored, files};

const BLOCK_BYTES: u64 = 256 << 10;

#[derive(Debug)]
pub struct Tail {
    dir: PathBuf,
    first_seq: Option<u64>,
    file: File,
    /// The start of a line that has no newline yet.
    partial: Vec<u8>,
}

impl Tail {
    pub(crate) fn at_end(dir: &Path) -> io::Result<Self> {
        let path = files::list(dir)?.pop().ok_or(io::ErrorKind::NotFound)?;
        let mut file = File::open(&path)?;
        file.seek(SeekFrom::End(0))?;
        Ok(Self { dir: dir.into(), first_seq: files::first_seq(&path), file, partial: Vec::new() })
    }

    /// Visits the next records, up to 256 KiB of them, and says whether more are waiting.
    pub fn read(&mut self, mut visit: impl FnMut(Stored<'_>)) -> io::Result<bool> {
        let mut count = self.fill()?;
        if count == 0 {
            let later = |path: &PathBuf| files::first_seq(path) > self.first_seq;
            let Some(next) = files::list(&self.dir)?.into_iter().find(later) else {
                return Ok(false);
            };
            // Only now that a later file exists is this one known to be complete.
            count = self.fill()?;
            if count == 0 {
                (self.file, self.first_seq) = (File::open(&next)?, files::first_seq(&next));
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
        (&self.file).take(BLOCK_BYTES).read_to_end(&mut self.partial)
    }
}
