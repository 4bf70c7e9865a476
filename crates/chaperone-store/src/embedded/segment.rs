//! The journal's files: `store-<number>.journal`, each a header and then frames.

use std::fs::{self, File};
use std::io::{BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::frame::{self, Fields, Topic};
use crate::StoreError;

const MAGIC: &[u8] = b"chaperone journal\n";
const FORMAT: u32 = 1;
const WHAT: &str = "the store's journal";

pub(super) fn path(dir: &Path, number: i64) -> PathBuf {
    dir.join(format!("store-{number:012}.journal"))
}

/// The numbers of the segments in `dir`, oldest first.
pub(super) fn list(dir: &Path) -> Result<Vec<i64>, StoreError> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(dir).map_err(StoreError::file(dir))? {
        let name = entry.map_err(StoreError::file(dir))?.file_name();
        let digits = name.to_str().and_then(|n| n.strip_prefix("store-")?.strip_suffix(".journal"));
        numbers.extend(digits.and_then(|digits| digits.parse::<i64>().ok()));
    }
    numbers.sort_unstable();
    Ok(numbers)
}

pub(super) fn create(path: &Path) -> Result<File, StoreError> {
    let mut file = super::open_private(path)?;
    let header = [MAGIC, &FORMAT.to_le_bytes()].concat();
    // An earlier attempt on a full disk may have left part of a header.
    file.set_len(0).and_then(|()| file.write_all(&header)).map_err(StoreError::file(path))?;
    Ok(file)
}

/// Hands over each whole frame, in order, and stops at the first that is not.
pub(super) fn replay(
    path: &Path,
    mut apply: impl FnMut(Topic, &[u8]) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let failed = StoreError::file(path);
    let mut input = BufReader::with_capacity(1 << 16, File::open(path).map_err(&failed)?);
    let mut content = Vec::new();
    (&mut input).take(MAGIC.len() as u64 + 4).read_to_end(&mut content).map_err(&failed)?;
    match content.strip_prefix(MAGIC).and_then(|rest| Fields(rest).u32()) {
        Some(FORMAT) => {}
        Some(found) if found > FORMAT => {
            return Err(StoreError::NewerFormat { what: WHAT, found, known: FORMAT });
        }
        // A crash leaves a short header, and a power cut may leave zeros.
        None if content.len() < MAGIC.len() + 4 || content.iter().all(|byte| *byte == 0) => {
            return Ok(());
        }
        _ => return Err(StoreError::Damaged(WHAT)),
    }
    let mut whole = input.stream_position().map_err(&failed)?;
    while frame::read(&mut input, &mut content).map_err(&failed)? {
        let (topic, body) = content.split_first().ok_or(StoreError::Damaged(WHAT))?;
        apply(Topic::from_byte(*topic).ok_or(StoreError::Damaged(WHAT))?, body)?;
        whole += (frame::HEAD_BYTES + content.len()) as u64;
    }
    let dropped = input.get_ref().metadata().map_err(&failed)?.len().saturating_sub(whole);
    if dropped > 0 {
        tracing::warn!(file = %path.display(), dropped, "left out the torn end of the journal");
    }
    Ok(())
}
