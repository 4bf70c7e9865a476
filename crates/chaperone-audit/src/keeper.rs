//! Looks after an open log from a thread of its own: a new file each day, checkpoints, compression
//! and retention.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use chaperone_call::{Clock, Timestamp};

use crate::checkpoint::{CHECKPOINTS, Claim};
use crate::closed::Closed;
use crate::{Audit, AuditError, SigningKey, files};

const TICK: Duration = Duration::from_millis(250);
/// A failure is tried again no sooner, so that a full disk is not also a busy one.
const RETRY_AFTER: Duration = Duration::from_secs(60);
const DAY_SECONDS: u64 = 86_400;

pub struct Keeping {
    pub file_bytes: u64,
    pub compress: bool,
    /// `None` keeps every record.
    pub retention: Option<Duration>,
    pub checkpoint_every: Duration,
    pub key: SigningKey,
    pub clock: Clock,
}

/// Dropping it signs a last checkpoint, and waits for the disk.
pub struct Keeper(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

struct Rounds {
    audit: Audit,
    keeping: Keeping,
    /// The UTC day that the open file is for.
    day: u64,
    signed_seq: u64,
    sign_at: Timestamp,
    tidy_at: Timestamp,
    /// The open file, when the closed ones were last seen to.
    tidied_before: Option<u64>,
}

impl Keeper {
    pub fn start(audit: &Audit, keeping: Keeping) -> Result<Self, AuditError> {
        let (log, now) = (audit.log(), keeping.clock.now());
        log.limit_files_to(keeping.file_bytes);
        let mut rounds = Rounds {
            audit: audit.clone(),
            day: log.last_written().unwrap_or(now).seconds() / DAY_SECONDS,
            signed_seq: 0,
            sign_at: now.plus(keeping.checkpoint_every),
            tidy_at: now,
            tidied_before: None,
            keeping,
        };
        rounds.turn_day(now);
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("audit-keep".into());
        let thread = thread.spawn(move || rounds.run(&stopped)).map_err(AuditError::Thread)?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            if thread.join().is_err() {
                tracing::error!("a thread of the audit log ended early");
            }
        }
    }
}

impl Rounds {
    fn run(mut self, stopped: &Receiver<()>) {
        let mut wait = TICK;
        while stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
            let now = self.keeping.clock.now();
            self.turn_day(now);
            if now >= self.sign_at {
                self.sign_at = now.plus(self.keeping.checkpoint_every);
                self.sign();
            }
            let go_on = || stopped.try_recv() == Err(TryRecvError::Empty);
            wait = if self.tidy(now, &go_on) { Duration::ZERO } else { TICK };
        }
        self.sign();
    }

    fn turn_day(&mut self, now: Timestamp) {
        let (log, today) = (self.audit.log(), now.seconds() / DAY_SECONDS);
        // An empty file is named for the next record, so it is the one that is opened again.
        if today != self.day && log.start_file().is_ok() {
            self.day = today;
        }
    }

    /// Sees to one closed file, so that checkpoints go on through a backlog. Says if it did.
    fn tidy(&mut self, now: Timestamp, go_on: &dyn Fn() -> bool) -> bool {
        let open = Some(self.audit.log().file_starts_at());
        if now < self.tidy_at && open == self.tidied_before {
            return false;
        }
        let closed = Closed { audit: &self.audit, keeping: &self.keeping };
        let outcomes = [closed.drop_oldest(now), closed.compress_one(go_on)];
        if outcomes.iter().any(|outcome| matches!(outcome, Ok(true))) {
            return true;
        }
        for error in outcomes.into_iter().filter_map(Result::err) {
            tracing::warn!(%error, "a closed audit file stays as it is for now");
        }
        let pause = self.keeping.retention.map_or(RETRY_AFTER, |span| span.min(RETRY_AFTER));
        (self.tidy_at, self.tidied_before) = (now.plus(pause), open);
        false
    }

    fn sign(&mut self) {
        if let Err(error) = self.try_sign() {
            tracing::error!(%error, "no checkpoint of the audit log was made");
        }
    }

    fn try_sign(&mut self) -> Result<(), AuditError> {
        let (log, Keeping { key, clock, .. }) = (self.audit.log(), &self.keeping);
        let head = log.head();
        if head.seq == self.signed_seq {
            return Ok(());
        }
        // A record that a power cut could still take away would later look like a cut tail.
        log.write().and_then(|()| log.sync())?;
        let checkpoint = key.sign(Claim::Checkpoint, head.seq, &head.hash, clock.now());
        tracing::info!(%checkpoint, "signed the audit log");
        let path = log.dir.join(CHECKPOINTS);
        let append = || {
            let mut file = files::open_private(&path)?;
            let start = if ends_a_line(&File::open(&path)?) { "" } else { "\n" };
            file.write_all(format!("{start}{checkpoint}\n").as_bytes())?;
            file.sync_data()
        };
        append().map_err(AuditError::file(&path))?;
        self.signed_seq = head.seq;
        Ok(())
    }
}

fn ends_a_line(mut file: &File) -> bool {
    let mut last = [0];
    let read = file.seek(SeekFrom::End(-1)).and_then(|_| file.read_exact(&mut last));
    read.is_err() || last == *b"\n"
}
