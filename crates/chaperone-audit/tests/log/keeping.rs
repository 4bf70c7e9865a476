use std::ops::ControlFlow;

use chaperone_audit::{
    AuditError, BadRecord, Cause, Checkpoint, Keeper, Keeping, SigningKey, Verified, verify,
    verify_against,
};
use chaperone_call::Clock;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const DAY: Duration = Duration::from_secs(86_400);

struct Kept {
    dir: TempDir,
    clock: Clock,
}

impl Kept {
    fn new() -> Self {
        Self { dir: TempDir::new().unwrap(), clock: Clock::manual(Clock::system().now()) }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn key(&self) -> SigningKey {
        SigningKey::read_or_make(&self.path("key")).unwrap()
    }

    fn start(&self) -> (Audit, Keeper) {
        let audit = open(&self.dir);
        let keeping = Keeping {
            file_bytes: 64 << 20,
            compress: true,
            retention: Some(90 * DAY),
            checkpoint_every: DAY,
            key: self.key(),
            clock: self.clock.clone(),
        };
        let keeper = Keeper::start(&audit, keeping).unwrap();
        (audit, keeper)
    }

    /// Writes a day's records from `first`, and waits for their file to be compressed.
    fn day(&self, audit: &Audit, first: u64, records: usize, bytes: usize) -> PathBuf {
        let record = json!({"timestamp": self.clock.now(), "text": "x".repeat(bytes)});
        for _ in 0..records {
            audit.append(Kind::Decision, &record).unwrap();
        }
        self.clock.advance(DAY);
        let plain = file(self.dir.path(), first);
        let compressed = plain.with_extension("jsonl.gz");
        eventually(|| compressed.exists() && !plain.exists());
        compressed
    }

    fn verify(&self) -> Result<Verified, BadRecord> {
        let checkpoints = Checkpoint::kept_in(self.dir.path()).unwrap();
        verify_against(self.dir.path(), &checkpoints, &[self.key().public()])
    }
}

#[test]
fn compressed_files_are_verified_searched_followed_and_resumed_from() {
    let kept = Kept::new();
    let (audit, keeper) = kept.start();
    let mut tail = audit.tail().unwrap();
    kept.day(&audit, 1, 7, 100_000);
    kept.day(&audit, 8, 7, 100_000);
    let (mut back, mut forth) = (Vec::new(), Vec::new());
    let visit = |record: chaperone_audit::Stored<'_>| {
        back.push(record.seq);
        ControlFlow::Continue(())
    };
    assert!(audit.history(u64::MAX, visit).unwrap().is_continue());
    assert_eq!(back, (1..=14).rev().collect::<Vec<_>>());
    eventually(|| tail.read(|record| forth.push(record.seq)).is_ok() && forth.len() == 14);
    assert_eq!(forth, (1..=14).collect::<Vec<_>>());
    drop((keeper, audit));
    assert_eq!(open(&kept.dir).recent(100).len(), 14);
    assert_eq!(kept.verify().unwrap().records, 14);
}

#[test]
fn a_dropped_file_is_told_from_a_deleted_one_and_can_be_put_back() {
    let kept = Kept::new();
    let (audit, keeper) = kept.start();
    let first = kept.day(&audit, 1, 2, 10);
    let archived = fs::read(&first).unwrap();
    let second = kept.day(&audit, 3, 2, 10);
    kept.clock.advance(89 * DAY);
    eventually(|| !first.exists());
    drop((keeper, audit));
    let log = kept.verify().unwrap();
    assert_eq!((log.records, log.dropped.unwrap().seq), (3, 2));
    assert!(matches!(verify(kept.dir.path()).unwrap_err().cause, Cause::NotSigned { .. }));

    // This is also what a crash leaves between the mark and the removal.
    fs::write(&first, archived).unwrap();
    assert_eq!(kept.verify().unwrap().records, 5);
    let running = kept.start();
    eventually(|| !first.exists());
    drop(running);

    fs::remove_file(second).unwrap();
    assert!(matches!(kept.verify().unwrap_err().cause, Cause::MissingFirstFile { next: 5 }));
    let checkpoints = Checkpoint::kept_in(kept.dir.path()).unwrap();
    let mark = checkpoints[0].to_string().replace("checkpoint", "dropped");
    for forged in [mark, checkpoints[0].to_string()] {
        fs::write(kept.path("dropped.json"), forged).unwrap();
        assert!(matches!(kept.verify().unwrap_err().cause, Cause::NotSigned { .. }));
    }
}

#[test]
fn compression_that_a_crash_interrupted_is_done_again() {
    let kept = Kept { dir: three_files(), ..Kept::new() };
    fs::write(kept.path(".compressing"), "half").unwrap();
    fs::write(kept.path("0000000000000001.jsonl.gz"), "stale").unwrap();
    assert_eq!(kept.verify().unwrap().records, 6);
    let _running = kept.start();
    eventually(|| !file(kept.dir.path(), 3).exists());
    assert_eq!(kept.verify().unwrap().records, 6);
}

#[test]
fn a_checkpoint_shows_a_cut_tail_and_a_chain_that_was_made_again() {
    let kept = Kept { dir: log_of(3), ..Kept::new() };
    drop(kept.start().1);
    fs::write(file(kept.dir.path(), 1), lines(&kept.dir)[..2].concat()).unwrap();
    assert!(matches!(kept.verify().unwrap_err().cause, Cause::Cut { ends: 2, reached: 3 }));
    open(&kept.dir).append(Kind::Admin, &json!({})).unwrap();
    assert!(matches!(kept.verify().unwrap_err().cause, Cause::Rewritten));
}

#[test]
fn a_newer_checkpoint_is_refused_as_such() {
    let kept = Kept::new();
    fs::write(kept.path("given"), "{\"v\":2}\n").unwrap();
    let read = Checkpoint::read_all(&kept.path("given"));
    assert!(matches!(read, Err(AuditError::NewerCheckpoint(2))));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 32,
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_damaged_compressed_file_fails_verify_and_stops_nothing_else(
        length in 0..64_u32,
        rest in prop::collection::vec(any::<u8>(), 0..64),
    ) {
        let dir = three_files();
        let header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x08\0C1\x04\0".as_slice();
        let plain = file(dir.path(), 1);
        fs::remove_file(&plain).unwrap();
        let bytes = [header, &length.to_le_bytes(), &rest].concat();
        fs::write(plain.with_extension("jsonl.gz"), bytes).unwrap();
        prop_assert!(verify(dir.path()).is_err());
        prop_assert!(open(&dir).history(u64::MAX, |_| ControlFlow::Continue(())).is_ok());
    }

    #[test]
    fn a_checkpoint_with_a_changed_byte_is_not_accepted(place in any::<prop::sample::Index>()) {
        let kept = Kept { dir: log_of(2), ..Kept::new() };
        let (dir, key) = (kept.dir.path(), kept.key());
        let signed = key.checkpoint(dir, &verify(dir).unwrap(), kept.clock.now()).unwrap();
        let mut bytes = signed.to_string().into_bytes();
        *place.get_mut(&mut bytes) ^= 1;
        fs::write(kept.path("given"), bytes).unwrap();
        let given = Checkpoint::read_all(&kept.path("given"));
        prop_assert!(!given.is_ok_and(|given| verify_against(dir, &given, &[key.public()]).is_ok()));
    }
}
