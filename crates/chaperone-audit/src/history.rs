//! Reads the log's files from the newest record back. It blocks, and shares no lock with a writer.

use std::io;
use std::ops::ControlFlow;
use std::path::Path;

use crate::contents::Contents;
use crate::files;
use crate::line::{self, MAX_LINE_BYTES};

const BLOCK_BYTES: u64 = 256 << 10;

/// A record as it is stored. Its place in the chain has not been verified.
#[derive(Clone, Copy, Debug)]
pub struct Stored<'a> {
    pub seq: u64,
    pub kind: &'a str,
    /// The whole JSON object.
    pub text: &'a str,
}

impl<'a> Stored<'a> {
    /// `None` for a line that is no record of this format.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let (seq, kind) = line::label(bytes)?;
        Some(Self { seq, kind, text: str::from_utf8(bytes).ok()? })
    }
}

/// Visits the records whose `seq` is below `before`, until `visit` breaks or the log begins.
pub(crate) fn backwards(
    dir: &Path,
    before: u64,
    mut visit: impl FnMut(Stored<'_>) -> ControlFlow<()>,
) -> io::Result<ControlFlow<()>> {
    let mut visit = |line: &[u8]| match Stored::read(line) {
        Some(record) if record.seq < before => visit(record),
        _ => ControlFlow::Continue(()),
    };
    for path in files::list(dir)?.iter().rev() {
        if files::first_seq(path).is_some_and(|first| first >= before) {
            continue;
        }
        match Contents::open(path).and_then(|file| lines_backwards(&file, &mut visit)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                tracing::warn!(file = %path.display(), %error, "passed over an audit file");
            }
            Ok(ControlFlow::Continue(())) => {}
            ended => return ended,
        }
    }
    Ok(ControlFlow::Continue(()))
}

pub(crate) fn lines_backwards(
    file: &Contents,
    visit: &mut impl FnMut(&[u8]) -> ControlFlow<()>,
) -> io::Result<ControlFlow<()>> {
    // The end of a line whose start is yet to be read.
    let (mut end, mut partial) = (file.len()?, Vec::new());
    while end > 0 {
        let start = (end - 1) / BLOCK_BYTES * BLOCK_BYTES;
        let mut block = vec![0; (end - start) as usize];
        file.read_exact_at(&mut block, start)?;
        block.append(&mut partial);
        let mut rest = block.as_slice();
        while let Some(newline) = memchr::memrchr(b'\n', rest) {
            let (earlier, line) = rest.split_at(newline);
            // What follows the file's last newline is still being written.
            if let Some(line) = line.strip_prefix(b"\n").filter(|line| line::is_whole(line))
                && visit(line).is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
            rest = earlier;
        }
        partial = if rest.len() <= MAX_LINE_BYTES { rest.to_vec() } else { Vec::new() };
        end = start;
    }
    Ok(if line::is_whole(&partial) { visit(&partial) } else { ControlFlow::Continue(()) })
}
