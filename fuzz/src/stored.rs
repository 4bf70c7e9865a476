//! What Chaperone stores, as it may come back from a disk: the audit log, the journal and backups.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Component, Path};
use std::sync::LazyLock;
use std::time::Duration;

use chaperone_audit::{Audit, Checkpoint, Kind, Reader, Tail, verify};
use chaperone_call::{Clock, Timestamp, Value};
use chaperone_detect::recall::Origins;
use chaperone_store::Store;
use serde_json::json;
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use crate::borrowed::binary::backup::roster::ROSTERS;
use crate::borrowed::binary::backup::{DATA, unpack};
use crate::input::{DIVIDER, split};
use crate::wire::read_all;

/// A log that verifies is a chain by the manual's rule, is read alike in both directions, and
/// verifies still once the proxy has gone on with it.
pub fn audit(bytes: &[u8]) {
    let folder = TempDir::new().unwrap();
    let (dir, first) = (folder.path(), folder.path().join("0000000000000001.jsonl"));
    if let Some(text) = bytes.strip_prefix(b"gzip") {
        fs::write(first.with_extension("jsonl.gz"), archived(text)).unwrap();
    } else {
        fs::write(&first, bytes).unwrap();
        _ = Checkpoint::read_all(&first);
    }
    let (verified, mut forwards) = (verify(dir), Vec::new());
    let mut reader = Reader::open(dir).unwrap();
    while let Ok(Some(line)) = reader.next_line() {
        forwards.extend(line.map(|record| record.text.to_owned()));
    }
    if let Ok(mut tail) = Tail::before(dir, 1) {
        while tail.read(|_| {}).unwrap_or(false) {}
    }
    let log = Audit::open(dir, false);
    let mut backwards = Vec::new();
    if let Ok(log) = &log {
        _ = log.history(u64::MAX, |record| {
            backwards.push(record.text.to_owned());
            ControlFlow::Continue(())
        });
    }
    let Some(verified) = verified.ok().filter(|_| first.exists()) else { return };

    let mut previous = "0".repeat(64);
    for line in &forwards {
        let (hashed, hash) = line.rsplit_once(r#","hash":""#).unwrap();
        assert!(hashed.ends_with(&format!(r#","prev":"{previous}""#)));
        previous = blake3::hash(hashed.as_bytes()).to_string();
        assert_eq!(hash, format!("{previous}\"}}"));
    }
    assert!(backwards.iter().rev().take(forwards.len()).eq(&forwards));
    log.unwrap().append(Kind::Admin, &json!({"text": String::from_utf8_lossy(bytes)})).unwrap();
    assert!(verify(dir).unwrap().records > verified.records);
}

/// As one block of a compressed file, with the input's last byte spoiling one of its own.
fn archived(text: &[u8]) -> Vec<u8> {
    let builder = flate2::GzBuilder::new().extra(*b"C1\x04\0\0\0\0\0");
    let mut block = read_all(builder.read(text, Default::default()));
    let length = block.len();
    block[16..20].copy_from_slice(&(length as u32).to_le_bytes());
    if let [.., place, damage] = text {
        block[usize::from(*place) % length] ^= damage;
    }
    block
}

/// A journal, with its checksums mended so that the frames are read. What it gives at one start,
/// the database gives at the next.
pub fn journal(bytes: &[u8]) {
    const HEADER_BYTES: usize = 22;
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());
    let mut journal = bytes.to_vec();
    let mut rest = journal.get_mut(HEADER_BYTES..).unwrap_or_default();
    while let Some((head, after)) = rest.split_first_chunk_mut::<8>() {
        let length = u32::from_le_bytes(*head.first_chunk().unwrap()) as usize;
        let Some((frame, after)) = after.split_at_mut_checked(length) else { break };
        head[4..].copy_from_slice(&crc32fast::hash(frame).to_le_bytes());
        rest = after;
    }
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("store-000000000003.journal"), journal).unwrap();
    // The time, the names and the value are those of the fixtures, which are the seeds.
    let start = || {
        let store =
            Store::embedded(folder.path(), Clock::manual(Timestamp(1_800_000_000_000))).ok()?;
        RUNTIME.block_on(async {
            let used = store.used("bot", "tokens", Duration::from_secs(60)).await.ok();
            let verdicts = store.session("bot", "s1").await.ok().map(|session| {
                ["backend", "model"].map(|origin| {
                    let origins = Origins::parse(&[origin.into()]).unwrap();
                    session.vouch(&Value::String("eve".into()), &origins).is_ok()
                })
            });
            Some((used, verdicts))
        })
    };
    assert_eq!(start(), start());
}

/// Entries, each a tar type, a name and content. Without a manifest of its own it gets a true one.
/// One that is accepted names only plain files under its two folders. Nothing is unpacked.
pub fn backup(text: &str) {
    let (mut tar, mut files) = (tar::Builder::new(Vec::new()), serde_json::Map::new());
    let mut append = |kind: u8, name: &[u8], content: &str| {
        let mut header = tar::Header::new_ustar();
        // A long name runs on into the fields after it, and those that matter are set again.
        header.as_mut_bytes().iter_mut().zip(name).for_each(|(slot, byte)| *slot = *byte);
        header.set_entry_type(tar::EntryType::new(kind));
        header.set_size(content.len() as u64);
        header.set_cksum();
        tar.append(&header, content.as_bytes()).unwrap();
    };
    let mut kinds = Vec::new();
    for [head, content] in text.split(DIVIDER).map(|entry| split::<2>(entry, "\n")) {
        let Some((kind, name)) = head.as_bytes().split_first() else { continue };
        append(*kind, name, content);
        let sum =
            json!({"bytes": content.len(), "blake3": blake3::hash(content.as_bytes()).to_string()});
        if !kinds.is_empty() {
            files.insert(String::from_utf8_lossy(name).into(), sum);
        }
        kinds.push(*kind);
    }
    let manifest = json!({"version": 1, "created_at": "2027-01-31", "made_by": "", "files": files});
    append(b'0', b"manifest.json", &manifest.to_string());
    let Ok(manifest) = unpack(tar.into_inner().unwrap().as_slice(), None) else { return };
    for (name, kind) in manifest.files.keys().zip(&kinds[1..]) {
        assert!(tar::EntryType::new(*kind).is_file());
        let path = Path::new(name);
        assert!(path.components().all(|step| matches!(step, Component::Normal(_))), "{name}");
        assert!(path.starts_with(DATA) || path.starts_with(ROSTERS), "{name}");
    }
}
