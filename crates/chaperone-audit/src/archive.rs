//! Closed files as an archive takes them: compressed, each with a signature on its last record.

use std::io::{self, Read};
use std::path::Path;

use crate::checkpoint::{Claim, DROPPED, SEAL_EXTENSION};
use crate::{Audit, AuditError, Checkpoint, SigningKey, closed, contents, files};

/// What to add to a folder that holds the earlier parcels, for it to verify up to `last_seq`.
pub struct Parcel {
    pub first_seq: u64,
    pub last_seq: u64,
    pub last_hash: String,
    /// Names and contents, in the order in which to store them. A second try gives the same bytes.
    pub files: Vec<(String, Vec<u8>)>,
}

impl Audit {
    /// The oldest closed file that begins after `seq`. It blocks.
    pub fn parcel_after(&self, seq: u64, key: &SigningKey) -> Result<Option<Parcel>, AuditError> {
        let (dir, open) = (self.folder(), self.log().file_starts_at());
        let paths = files::list(dir).map_err(AuditError::file(dir))?;
        let mut numbered = paths.iter().filter_map(|path| Some((files::first_seq(path)?, path)));
        let Some((first_seq, path)) = numbered.find(|(first, _)| *first > seq && *first < open)
        else {
            return Ok(None);
        };
        let mut parts = Vec::new();
        if first_seq - 1 > seq {
            let mark = Checkpoint::of_dropped(dir)?;
            parts.extend(mark.map(|mark| (DROPPED.into(), format!("{mark}\n").into_bytes())));
        }
        let (head, time) = closed::last_record(path).map_err(AuditError::file(path))?;
        let seal = key.sign(Claim::Checkpoint, head.seq, &head.hash, time);
        let text = compressed(path).map_err(AuditError::file(path))?;
        parts.push((format!("{first_seq:016}.jsonl.gz"), text));
        parts.push((format!("{first_seq:016}.{SEAL_EXTENSION}"), format!("{seal}\n").into_bytes()));
        Ok(Some(Parcel { first_seq, last_seq: head.seq, last_hash: seal.hash, files: parts }))
    }

    /// The `seq` of the last record that stands in a closed file.
    pub fn last_closed(&self) -> u64 {
        self.log().file_starts_at().saturating_sub(1)
    }

    /// Goes on in a new file, so that all records so far can be archived. It blocks.
    pub fn close_file(&self) -> Result<(), AuditError> {
        self.log().start_file()
    }
}

fn compressed(path: &Path) -> io::Result<Vec<u8>> {
    let ((mut file, is_compressed), mut bytes) = (files::open_either(path)?, Vec::new());
    if is_compressed {
        file.read_to_end(&mut bytes)?;
    }
    while !is_compressed && contents::compress_block(&file, &mut bytes)? {}
    Ok(bytes)
}
