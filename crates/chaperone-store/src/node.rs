//! What a node on Redis keeps on its own disk: who it is, and whose data it has seen.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use crate::{StoreError, disk};

const VERSION: u32 = 1;
const WHAT: &str = "node.json";

pub(crate) struct Node {
    /// The host's name, and an id that tells apart the nodes of one host.
    pub name: String,
    id: String,
    founded: AtomicU64,
    path: Option<PathBuf>,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    version: u32,
    #[serde(default)]
    id: String,
    #[serde(default)]
    founded: u64,
}

impl Node {
    pub fn open(path: Option<PathBuf>) -> Result<Self, StoreError> {
        let kept = match path.as_ref().map(|path| (path, fs::read(path))) {
            Some((_, Ok(bytes))) => {
                serde_json::from_slice(&bytes).or(Err(StoreError::Damaged(WHAT)))?
            }
            Some((path, Err(error))) if error.kind() != io::ErrorKind::NotFound => {
                return Err(StoreError::file(path)(error));
            }
            _ => Kept {
                version: VERSION,
                id: format!("{:06x}", rand::random::<u32>() >> 8),
                founded: 0,
            },
        };
        let Kept { version, id, founded } = kept;
        if version > VERSION {
            return Err(StoreError::NewerFormat { what: WHAT, found: version, known: VERSION });
        }
        let host = fs::read_to_string("/proc/sys/kernel/hostname");
        let name = format!("{}-{id}", host.as_deref().map_or("node", str::trim));
        Ok(Self { name, id, founded: founded.into(), path })
    }

    /// When the roster that this node last read was begun, in microseconds. Zero if it read none.
    pub fn founded(&self) -> u64 {
        self.founded.load(Relaxed)
    }

    pub fn note_founded(&self, founded: u64) {
        if self.founded.swap(founded, Relaxed) != founded
            && let Err(error) = self.save()
        {
            tracing::warn!(%error, "{WHAT} cannot be written: a later start will notice no loss");
        }
    }

    fn save(&self) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let kept = Kept { version: VERSION, id: self.id.clone(), founded: self.founded() };
        disk::replace(path, &serde_json::to_vec(&kept)?)
    }
}
