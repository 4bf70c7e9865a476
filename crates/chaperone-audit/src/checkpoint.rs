//! Signed statements that the record with some number had some hash.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::{fmt, str};

use base64::prelude::{BASE64_STANDARD, Engine};
use chaperone_call::Timestamp;
use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use crate::line::Head;
use crate::{AuditError, Verified, files};

/// In the log's folder: every checkpoint that the proxy made, and the mark that retention leaves.
pub(crate) const CHECKPOINTS: &str = "checkpoints.ndjson";
pub(crate) const DROPPED: &str = "dropped.json";
/// In an archive, of the file with the checkpoint on one file's last record.
pub(crate) const SEAL_EXTENSION: &str = "checkpoint";
const VERSION: u64 = 1;
const MAX_FILE_BYTES: u64 = 256 << 20;
/// What stands before the 32 secret bytes in an Ed25519 key's PKCS #8 form (RFC 8410).
const PKCS8: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoint {
    v: u64,
    pub(crate) kind: Claim,
    pub seq: u64,
    pub hash: String,
    /// When it was signed. In the mark of dropped records, the time of the last of them.
    pub timestamp: Timestamp,
    pub key: String,
    signature: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Claim {
    Checkpoint,
    /// Retention dropped this record, and all before it.
    Dropped,
}

pub struct SigningKey(Ed25519KeyPair);

/// Written as 64 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey([u8; 32]);

impl SigningKey {
    /// Reads a PEM file, such as `openssl genpkey -algorithm ed25519` writes.
    pub fn read(path: &Path) -> Result<Self, AuditError> {
        let text = fs::read_to_string(path).map_err(AuditError::file(path))?;
        let digits: String = text.lines().filter(|line| !line.starts_with('-')).collect();
        let der = BASE64_STANDARD.decode(digits.trim()).unwrap_or_default();
        let pair = Ed25519KeyPair::from_pkcs8_maybe_unchecked(&der);
        pair.map(Self).map_err(|_| AuditError::NotAKey(path.to_owned()))
    }

    pub fn read_or_make(path: &Path) -> Result<Self, AuditError> {
        if !path.try_exists().map_err(AuditError::file(path))? {
            let digits = BASE64_STANDARD.encode([PKCS8, &rand::random::<[u8; 32]>()].concat());
            let pem = format!("-----BEGIN PRIVATE KEY-----\n{digits}\n-----END PRIVATE KEY-----\n");
            files::replace(path, pem.as_bytes()).map_err(AuditError::file(path))?;
        }
        Self::read(path)
    }

    pub fn public(&self) -> PublicKey {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(self.0.public_key().as_ref());
        PublicKey(bytes)
    }

    /// Signs the head of the log in `dir`, once no power cut could take that record away.
    pub fn checkpoint(
        &self,
        dir: &Path,
        log: &Verified,
        now: Timestamp,
    ) -> Result<Checkpoint, AuditError> {
        for path in files::list(dir).map_err(AuditError::file(dir))?.iter().rev().take(2) {
            let synced = files::open_either(path).and_then(|(file, _)| file.sync_data());
            synced.map_err(AuditError::Sync)?;
        }
        let seq = log.records + log.dropped.as_ref().map_or(0, |mark| mark.seq);
        Ok(self.sign(Claim::Checkpoint, seq, log.head.as_bytes(), now))
    }

    pub(crate) fn sign(&self, kind: Claim, seq: u64, hash: &[u8], at: Timestamp) -> Checkpoint {
        let (hash, key) = (String::from_utf8_lossy(hash).into_owned(), self.public().to_string());
        let signature = String::new();
        let unsigned = Checkpoint { v: VERSION, kind, seq, hash, timestamp: at, key, signature };
        let signature = hex::encode(self.0.sign(unsigned.message().as_bytes()));
        Checkpoint { signature, ..unsigned }
    }
}

impl Checkpoint {
    /// Reads a file with one on each line, and refuses any other line.
    pub fn read_all(path: &Path) -> Result<Vec<Self>, AuditError> {
        read(path)?.into_iter().collect()
    }

    /// Those in the log's own folder or an archive of it, where a power cut may have spoilt a line.
    pub fn kept_in(dir: &Path) -> Result<Vec<Self>, AuditError> {
        let mut lines = read_if_there(&dir.join(CHECKPOINTS))?;
        for entry in fs::read_dir(dir).map_err(AuditError::file(dir))? {
            let path = entry.map_err(AuditError::file(dir))?.path();
            let is_seal = path.extension().is_some_and(|extension| extension == SEAL_EXTENSION);
            if is_seal && files::first_seq(&path.with_extension("jsonl")).is_some() {
                lines.extend(read(&path)?);
            }
        }
        let lines = lines.into_iter();
        lines.filter(|line| !matches!(line, Err(AuditError::NotACheckpoint(..)))).collect()
    }

    pub(crate) fn of_dropped(dir: &Path) -> Result<Option<Self>, AuditError> {
        read_if_there(&dir.join(DROPPED))?.pop().transpose()
    }

    pub(crate) fn is_signed_by(&self, key: &PublicKey) -> bool {
        let signature = hex::decode(&self.signature).unwrap_or_default();
        let verifier = UnparsedPublicKey::new(&ED25519, key.0);
        self.key == key.to_string()
            && verifier.verify(self.message().as_bytes(), &signature).is_ok()
    }

    pub(crate) fn head(&self) -> Option<Head> {
        Some(Head { seq: self.seq, hash: self.hash.as_bytes().try_into().ok()? })
    }

    fn message(&self) -> String {
        let Self { v, seq, hash, timestamp, .. } = self;
        let kind = match self.kind {
            Claim::Checkpoint => "checkpoint",
            Claim::Dropped => "dropped",
        };
        format!("chaperone-audit {v} {kind} {seq} {hash} {timestamp}")
    }
}

type Lines = Vec<Result<Checkpoint, AuditError>>;

fn read(path: &Path) -> Result<Lines, AuditError> {
    #[derive(Deserialize)]
    struct Versioned {
        v: u64,
    }
    let file = File::open(path).map_err(AuditError::file(path))?;
    if file.metadata().is_ok_and(|file| file.len() > MAX_FILE_BYTES) {
        return Err(AuditError::file(path)(io::ErrorKind::FileTooLarge.into()));
    }
    let (mut lines, mut has_bad_line) = (Vec::new(), false);
    for (line, number) in BufReader::new(file.take(MAX_FILE_BYTES)).split(b'\n').zip(1..) {
        let line = line.map_err(AuditError::file(path))?;
        match (serde_json::from_slice(&line), serde_json::from_slice(&line)) {
            (Ok(Versioned { v }), _) if v > VERSION => return Err(AuditError::NewerCheckpoint(v)),
            (_, Ok(checkpoint)) => lines.push(Ok(checkpoint)),
            _ if has_bad_line || line.trim_ascii().is_empty() => {}
            _ => {
                has_bad_line = true;
                lines.push(Err(AuditError::NotACheckpoint(path.to_owned(), number)));
            }
        }
    }
    Ok(lines)
}

fn read_if_there(path: &Path) -> Result<Lines, AuditError> {
    if path.exists() { read(path) } else { Ok(Vec::new()) }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl str::FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text.trim(), &mut bytes)
            .map(|()| Self(bytes))
            .map_err(|_| "expected 64 hex digits, as `chaperone audit public-key` prints")
    }
}
