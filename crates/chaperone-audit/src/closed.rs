//! Compresses and drops the files that take no more records. A crash between any two steps leaves
//! a log that verifies, and the next start finishes the job.

use std::fs::{self, File};
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use chaperone_call::Timestamp;
use serde::Deserialize;
use serde_json::json;

use crate::checkpoint::{CHECKPOINTS, Claim, DROPPED};
use crate::contents::{self, Contents};
use crate::line::{Head, Line};
use crate::{Audit, AuditError, Checkpoint, Keeping, Kind, files, history};

pub(crate) struct Closed<'a> {
    pub audit: &'a Audit,
    pub keeping: &'a Keeping,
}

impl Closed<'_> {
    /// Says whether there was a file to compress.
    pub fn compress_one(&self, go_on: &dyn Fn() -> bool) -> Result<bool, AuditError> {
        let plain = self.files()?.into_iter().find(|path| !files::is_compressed(path));
        let Some(plain) = plain.filter(|_| self.keeping.compress) else { return Ok(false) };
        let draft = plain.with_file_name(".compressing");
        let compressed = compress(&plain, &draft, go_on);
        _ = fs::remove_file(&draft);
        compressed.map_err(AuditError::file(&plain))
    }

    /// Says whether the oldest file had expired. Its age is that of its last record, because
    /// anyone who can touch a file can change the time that the file system has for it.
    pub fn drop_oldest(&self, now: Timestamp) -> Result<bool, AuditError> {
        let Some(retention) = self.keeping.retention else { return Ok(false) };
        let Some(path) = self.files()?.into_iter().next() else { return Ok(false) };
        let (head, newest) = last_record(&path).map_err(AuditError::file(&path))?;
        if now.since(newest) <= retention {
            return Ok(false);
        }
        if !self.audit.may_drop(head.seq) {
            return Err(AuditError::Awaited(path));
        }
        let log = self.audit.log();
        if Checkpoint::of_dropped(&log.dir)?.is_none_or(|mark| mark.seq < head.seq) {
            let record = json!({
                "timestamp": now, "action": "audit.drop", "by": "retention",
                "through_seq": head.seq, "through": newest,
            });
            // Retention is what frees a full disk, so it goes on without this record.
            _ = self.audit.append(Kind::Admin, &record);
            self.audit.flush();
            let mark = self.keeping.key.sign(Claim::Dropped, head.seq, &head.hash, newest);
            let mark_path = log.dir.join(DROPPED);
            files::replace(&mark_path, format!("{mark}\n").as_bytes())
                .map_err(AuditError::file(&mark_path))?;
        }
        files::remove(&path).map_err(AuditError::file(&path))?;
        tracing::info!(file = %path.display(), "dropped an audit file that is past retention");
        forget_checkpoints(&log.dir, head.seq).map(|()| true)
    }

    fn files(&self) -> Result<Vec<PathBuf>, AuditError> {
        let log = self.audit.log();
        let open = Some(log.file_starts_at());
        let mut paths = files::list(&log.dir).map_err(AuditError::file(&log.dir))?;
        paths.retain(|path| files::first_seq(path) < open);
        Ok(paths)
    }
}

fn compress(plain: &Path, draft: &Path, go_on: &dyn Fn() -> bool) -> io::Result<bool> {
    let (text, mut out) = (File::open(plain)?, files::open_private(draft)?);
    out.set_len(0)?;
    while contents::compress_block(&text, &mut out)? {
        if !go_on() {
            return Ok(false);
        }
    }
    out.sync_all()?;
    files::rename(draft, &files::compressed(plain))?;
    fs::remove_file(plain).map(|()| true)
}

pub(crate) fn last_record(path: &Path) -> io::Result<(Head, Timestamp)> {
    #[derive(Deserialize)]
    struct Timed {
        timestamp: Timestamp,
    }
    let mut last = None;
    _ = history::lines_backwards(&Contents::open(path)?, &mut |bytes: &[u8]| {
        let line = Line::read(bytes).ok().filter(Line::is_intact);
        let timed = serde_json::from_slice::<Timed>(bytes).ok();
        last = line.zip(timed).map(|(line, timed)| (line.head, timed.timestamp));
        ControlFlow::Break(())
    })?;
    last.ok_or_else(|| io::Error::other("its last record is damaged, so its age is not known"))
}

/// Those before `seq` speak of records that are gone.
fn forget_checkpoints(dir: &Path, seq: u64) -> Result<(), AuditError> {
    let kept = Checkpoint::kept_in(dir)?.into_iter().filter(|checkpoint| checkpoint.seq >= seq);
    let text: String = kept.map(|checkpoint| checkpoint.to_string() + "\n").collect();
    let path = dir.join(CHECKPOINTS);
    files::replace(&path, text.as_bytes()).map_err(AuditError::file(&path))
}
