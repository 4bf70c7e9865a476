//! The log's closed files, in a folder or a bucket. Nothing there is ever replaced.

mod bucket;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chaperone_audit::{Audit, SigningKey};
use chaperone_store::disk;
use tokio::task::spawn_blocking;

use crate::SinkError;
use crate::feed::{Delivered, Sink};
use crate::state::Cursor;
pub(crate) use bucket::Bucket;

pub(crate) struct Archive {
    shelf: Shelf,
    audit: Audit,
    key: Arc<SigningKey>,
    /// Where on the shelf this log's files go.
    home: String,
}

pub(crate) enum Shelf {
    Folder(PathBuf),
    Bucket(Box<Bucket>),
}

impl Archive {
    pub fn new(
        shelf: Shelf,
        audit: &Audit,
        key: Arc<SigningKey>,
        tenant: Option<&str>,
        log: &str,
    ) -> Self {
        let home = tenant.map_or_else(|| log.into(), |tenant| format!("tenants/{tenant}/{log}"));
        Self { shelf, audit: audit.clone(), key, home }
    }

    async fn store(&self, file: &str, bytes: Vec<u8>) -> Result<(), SinkError> {
        let name = format!("{}/{file}", self.home);
        let is_there = match &self.shelf {
            Shelf::Bucket(bucket) => bucket.store(&name, bytes).await?,
            Shelf::Folder(root) => {
                let (folder, path) = (root.join(&self.home), root.join(&name));
                let stored = spawn_blocking(move || store_in(&folder, &path, &bytes)).await?;
                stored.map_err(SinkError::file(root))?
            }
        };
        if is_there { Ok(()) } else { Err(SinkError::Taken(name)) }
    }
}

impl Sink for Archive {
    fn place(&self) -> String {
        let shelf = match &self.shelf {
            Shelf::Folder(root) => {
                std::path::absolute(root).unwrap_or(root.clone()).display().to_string()
            }
            Shelf::Bucket(bucket) => bucket.place(),
        };
        format!("{shelf}/{}", self.home)
    }

    async fn deliver(&mut self, cursor: &Cursor) -> Result<Option<Delivered>, SinkError> {
        if self.audit.last_seq() < cursor.seq {
            return Err(SinkError::Taken(format!("record {}", cursor.seq)));
        }
        if self.audit.last_closed() <= cursor.seq {
            return Ok(None);
        }
        let (audit, key, seq) = (self.audit.clone(), self.key.clone(), cursor.seq);
        let Some(parcel) = spawn_blocking(move || audit.parcel_after(seq, &key)).await?? else {
            return Ok(None);
        };
        for (name, bytes) in parcel.files {
            self.store(&name, bytes).await?;
        }
        let lost = if seq > 0 { parcel.first_seq - seq - 1 } else { 0 };
        Ok(Some(Delivered { seq: parcel.last_seq, hash: parcel.last_hash, lost }))
    }
}

/// Says whether `path` now holds these bytes.
fn store_in(folder: &Path, path: &Path, bytes: &[u8]) -> io::Result<bool> {
    disk::create_folder(folder)?;
    Ok(disk::create(path, bytes)? || fs::read(path)? == bytes)
}
