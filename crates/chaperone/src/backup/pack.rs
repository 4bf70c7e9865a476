//! Writes a backup. It gets its name only once it is whole, and never that of another file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use chaperone_call::Timestamp;
use indicatif::ProgressBar;
use tempfile::NamedTempFile;

use super::{HEAD, MANIFEST, Manifest, Summing, VERSION, progress};

pub struct Packer {
    path: PathBuf,
    /// The one that the backup goes into.
    pub folder: PathBuf,
    tar: tar::Builder<BufWriter<NamedTempFile>>,
    manifest: Manifest,
    progress: ProgressBar,
}

impl Packer {
    pub fn create(path: &Path, created_at: Timestamp) -> anyhow::Result<Self> {
        ensure!(path.symlink_metadata().is_err(), "{} exists already", path.display());
        let unwritable = || format!("cannot write {}", path.display());
        let folder = Path::new(".").join(path.parent().unwrap_or(Path::new("")));
        let folder = folder.canonicalize().with_context(unwritable)?;
        let draft = NamedTempFile::new_in(&folder).with_context(unwritable)?;
        let made_by = env!("CARGO_PKG_VERSION").into();
        let mut packer = Self {
            path: path.into(),
            folder,
            tar: tar::Builder::new(BufWriter::with_capacity(1 << 20, draft)),
            manifest: Manifest { version: VERSION, created_at, made_by, files: BTreeMap::new() },
            progress: progress(),
        };
        let head = format!("{VERSION}\n");
        packer.append(HEAD, head.as_bytes(), head.len() as u64)?;
        Ok(packer)
    }

    /// Adds the first `length` bytes of `source`.
    pub fn add(&mut self, name: &str, source: impl Read, length: u64) -> anyhow::Result<()> {
        let mut source = Summing::new(self.progress.wrap_read(source.take(length)));
        self.append(name, &mut source, length).with_context(|| format!("cannot add {name}"))?;
        let checksum = source.checksum();
        ensure!(checksum.bytes == length, "{name} shrank while it was read; try again");
        self.manifest.files.insert(name.into(), checksum);
        Ok(())
    }

    pub fn finish(mut self) -> anyhow::Result<Manifest> {
        let text = serde_json::to_vec_pretty(&self.manifest)?;
        self.append(MANIFEST, text.as_slice(), text.len() as u64)?;
        let draft = self.tar.into_inner()?.into_inner()?;
        draft.as_file().sync_all()?;
        let named = draft.persist_noclobber(&self.path);
        named.with_context(|| format!("cannot write {}", self.path.display()))?;
        File::open(&self.folder)?.sync_all()?;
        Ok(self.manifest)
    }

    fn append(&mut self, name: &str, source: impl Read, length: u64) -> anyhow::Result<()> {
        let mut header = tar::Header::new_ustar();
        header.set_path(name)?;
        header.set_entry_type(tar::EntryType::Regular);
        header.set_size(length);
        header.set_mode(0o600);
        header.set_mtime(self.manifest.created_at.seconds());
        header.set_cksum();
        Ok(self.tar.append(&header, source)?)
    }
}
