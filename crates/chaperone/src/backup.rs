//! A backup is a tar file: its version, then the files, then a manifest with their checksums.

mod gather;
mod pack;
pub mod roster;
mod unpack;

use std::collections::BTreeMap;
use std::io::{self, Read};

use chaperone_call::Timestamp;
use indicatif::{ProgressBar, ProgressStyle};
use serde::{Deserialize, Serialize};

pub use gather::gather;
pub use pack::Packer;
pub use unpack::unpack;

const VERSION: u64 = 1;
/// The first entry. It holds the version, so that a newer backup is refused before all else.
const HEAD: &str = "chaperone-backup";
const MANIFEST: &str = "manifest.json";
/// All that goes back into `data_dir` lies under this.
pub const DATA: &str = "data";
pub const VAULT_KEY: &str = "vault.key";

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub version: u64,
    pub created_at: Timestamp,
    /// The version of Chaperone that made it.
    pub made_by: String,
    pub files: BTreeMap<String, Checksum>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Checksum {
    pub bytes: u64,
    blake3: String,
}

impl Manifest {
    pub fn bytes(&self) -> u64 {
        self.files.values().map(|file| file.bytes).sum()
    }

    pub fn has_vault_key(&self) -> bool {
        self.files.keys().any(|name| name.rsplit('/').next() == Some(VAULT_KEY))
    }
}

/// Takes the checksum of what is read through it.
struct Summing<R> {
    source: R,
    hasher: blake3::Hasher,
}

impl<R> Summing<R> {
    fn new(source: R) -> Self {
        Self { source, hasher: blake3::Hasher::new() }
    }

    fn checksum(&self) -> Checksum {
        Checksum { bytes: self.hasher.count(), blake3: self.hasher.finalize().to_string() }
    }
}

impl<R: Read> Read for Summing<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.hasher.update(buffer.get(..count).unwrap_or_default());
        Ok(count)
    }
}

/// It shows only on a terminal, and goes away when it is dropped.
fn progress() -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {bytes} ({bytes_per_sec})");
    ProgressBar::new_spinner()
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()))
}
