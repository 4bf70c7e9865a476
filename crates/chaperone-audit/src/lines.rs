//! The lines of all the files, oldest first, one in memory at a time.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;

use crate::line::MAX_LINE_BYTES;
use crate::{AuditError, Stored, files};

#[derive(Default)]
pub(crate) struct Lines {
    pub later: std::vec::IntoIter<PathBuf>,
    pub path: PathBuf,
    pub number: u64,
    pub bytes: Vec<u8>,
    reader: Option<BufReader<Box<dyn Read>>>,
}

impl Lines {
    pub fn of(dir: &Path, paths: Vec<PathBuf>) -> Self {
        Self { path: dir.to_owned(), later: paths.into_iter(), ..Self::default() }
    }

    pub fn advance(&mut self) -> io::Result<bool> {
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
            let (file, is_compressed) = files::open_either(&self.path)?;
            // Stopping at the present length keeps this from chasing a writer.
            let length = file.metadata()?.len();
            let text: Box<dyn Read> = match is_compressed {
                true => Box::new(MultiGzDecoder::new(file)),
                false => Box::new(file.take(length)),
            };
            self.reader = Some(BufReader::with_capacity(1 << 16, text));
        }
    }

    pub fn whole(&self) -> Option<&[u8]> {
        self.bytes.strip_suffix(b"\n")
    }
}

/// Reads a log from its oldest record. It takes no lock, and does not verify the chain.
pub struct Reader {
    lines: Lines,
}

impl Reader {
    pub fn open(dir: &Path) -> Result<Self, AuditError> {
        Ok(Self { lines: Lines::of(dir, files::list(dir).map_err(AuditError::file(dir))?) })
    }

    /// The next line: `Some(None)` if it is no record, and `None` at the end of the log.
    pub fn next_line(&mut self) -> Result<Option<Option<Stored<'_>>>, AuditError> {
        let more = self.lines.advance();
        let more = more.map_err(AuditError::file(&self.lines.path))?;
        let is_being_written = self.lines.later.len() == 0
            && self.lines.whole().is_none()
            && self.lines.bytes.len() < MAX_LINE_BYTES;
        Ok((more && !is_being_written).then(|| self.lines.whole().and_then(Stored::read)))
    }
}
