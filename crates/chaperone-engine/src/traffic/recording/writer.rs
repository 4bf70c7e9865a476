//! From the queue to the disk, on threads that serve no calls.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_policy::{Config, RecordingRules};
use chaperone_store::disk;
use serde::Serialize;
use tokio::sync::mpsc::Receiver;
use tokio::task::spawn_blocking;

use super::segments::{self, Segment};
use super::{HEADER, LABEL, Recording, secrets};
use crate::Engine;
use crate::traffic::{Queue, Queued};
use crate::vault::Seal;

/// A segment has this share of the size and of the retention, as it is removed whole.
const SEGMENTS: u32 = 8;
const BATCH: usize = 256;
const PRUNE_EVERY: Duration = Duration::from_secs(60);

/// Calls written since this process started.
#[derive(Default)]
pub(crate) struct Written(AtomicU64);

#[derive(Debug, Serialize)]
pub struct RecordingStatus {
    pub calls: u64,
    /// Entries that found the queue full, were too large, or could not be written.
    pub lost: u64,
}

struct Writer {
    folder: PathBuf,
    segment: Option<Segment>,
    is_failing: bool,
}

impl Engine {
    pub(crate) fn start_recorder(self: &Arc<Self>) -> Queue {
        let (queue, waiting) = Queue::new();
        let folder = Recording::folder(&self.config().settings);
        let writer = Writer { folder, segment: None, is_failing: false };
        self.background.spawn(writer.run(Arc::downgrade(self), waiting));
        queue
    }

    /// `None` while recording is off.
    pub fn recording_status(&self) -> Option<RecordingStatus> {
        self.config().settings.recording.as_ref()?;
        let lost = self.copies.recording.get().map_or(0, Queue::lost);
        Some(RecordingStatus { calls: self.written.0.load(Relaxed), lost })
    }
}

impl Writer {
    /// What was recorded expires even after recording has been turned off.
    async fn run(mut self, engine: Weak<Engine>, mut waiting: Receiver<Queued>) {
        let mut pause = Duration::ZERO;
        loop {
            let mut batch = Vec::new();
            _ = tokio::time::timeout(pause, waiting.recv_many(&mut batch, BATCH)).await;
            let Some(engine) = engine.upgrade() else { return };
            let rules = engine.config().settings.recording.clone().unwrap_or_default();
            pause = PRUNE_EVERY.min(rules.retention.0 / SEGMENTS).max(PRUNE_EVERY / 600);
            let seal = if batch.is_empty() { None } else { Some(engine.vault_seal().await) };
            let work = spawn_blocking(move || {
                let outcome = match seal {
                    None => self.expire(&rules, engine.clock.now()),
                    Some(seal) => self.write_all(&engine, &rules, seal.ok().as_ref(), &batch),
                };
                self.report(outcome);
                self
            });
            let Ok(writer) = work.await else { return };
            self = writer;
        }
    }

    fn expire(&self, rules: &RecordingRules, now: Timestamp) -> io::Result<()> {
        if !self.folder.exists() {
            return Ok(());
        }
        let _turn = segments::lock(&self.folder)?;
        segments::prune(&self.folder, rules, 0, now)
    }

    fn write_all(
        &mut self,
        engine: &Engine,
        rules: &RecordingRules,
        seal: Option<&Seal>,
        batch: &[Queued],
    ) -> io::Result<()> {
        let (config, mut lost) = (engine.config(), batch.len() as u64);
        let mut write = || {
            let seal = seal.ok_or_else(|| io::Error::other("the vault's key is not usable"))?;
            let _turn = segments::lock(&self.folder)?;
            for queued in batch {
                if engine.is_erased(&queued.entry) {
                    lost -= 1;
                    continue;
                }
                let line = sealed(queued, seal, &config)?;
                if self.append(&line, rules, engine.clock.now())? {
                    lost -= 1;
                    engine.written.0.fetch_add(queued.entry.call().is_some().into(), Relaxed);
                }
            }
            Ok(())
        };
        let outcome = write();
        engine.copies.recording.get().into_iter().for_each(|queue| queue.count_lost(lost));
        outcome
    }

    /// False for a line that is too large for a segment.
    fn append(&mut self, line: &str, rules: &RecordingRules, now: Timestamp) -> io::Result<bool> {
        let (bytes, most) = (line.len() as u64, rules.max_size.0 as u64 / u64::from(SEGMENTS));
        if bytes + HEADER.len() as u64 > most {
            return Ok(false);
        }
        let has_room = |segment: &Segment| {
            segment.bytes + bytes <= most && now.since(segment.began) < rules.retention.0 / SEGMENTS
        };
        // Taken, so that no line follows one that a failed write has cut short.
        let mut segment = match self.segment.take() {
            Some(segment) if has_room(&segment) => segment,
            last => {
                segments::prune(&self.folder, rules, most, now)?;
                let after_last = last.map_or(now, |last| Timestamp(last.began.0 + 1));
                Segment::new(&self.folder, now.max(after_last))
            }
        };
        // By its name each time, as an erasure puts another file in its place.
        let mut file = disk::append_to(&segment.path)?;
        let header = if file.metadata()?.len() == 0 { HEADER } else { "" };
        file.write_all([header, line].concat().as_bytes())?;
        segment.bytes += header.len() as u64 + bytes;
        self.segment = Some(segment);
        Ok(true)
    }

    fn report(&mut self, outcome: io::Result<()>) {
        if let (Err(error), false) = (&outcome, self.is_failing) {
            let folder = self.folder.display();
            tracing::error!(%folder, %error, "traffic cannot be recorded; calls go on");
        }
        self.is_failing = outcome.is_err();
    }
}

fn sealed(queued: &Queued, seal: &Seal, config: &Config) -> io::Result<String> {
    let json = serde_json::to_string(&secrets::without(&queued.entry, &config.policy))?;
    Ok(seal.close(LABEL, &json).map_err(io::Error::other)? + "\n")
}
