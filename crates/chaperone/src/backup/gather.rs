//! Puts a data folder into a backup, while a proxy may be writing to it.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use super::{DATA, Packer, VAULT_KEY};
use crate::data_dir::AUDIT;

const MAX_DEPTH: usize = 8;
const STORE: &str = "store";
const SINKS: &str = "sinks";
const TENANTS: &str = "tenants";
/// A start empties it.
const CANDIDATE: &str = "candidate";
/// They speak of one process or one machine.
const LEFT_OUT: [&str; 4] = ["runtime.json", "node.json", "lock", "lost+found"];

struct Gathering<'a> {
    packer: &'a mut Packer,
    with_vault_key: bool,
}

pub fn gather(packer: &mut Packer, data_dir: &Path, with_vault_key: bool) -> anyhow::Result<()> {
    Gathering { packer, with_vault_key }.data_dir(data_dir, DATA)
}

impl Gathering<'_> {
    /// The store comes before the log, so that the log has every change that the store has.
    fn data_dir(&mut self, folder: &Path, name: &str) -> anyhow::Result<()> {
        if folder.join(STORE).join("store.db").exists() {
            let copy = TempDir::new_in(&self.packer.folder)?;
            chaperone_store::copy_embedded(&folder.join(STORE), copy.path())?;
            self.folder(copy.path(), &format!("{name}/{STORE}"), &|_| true)?;
        }
        if folder.join(AUDIT).exists() {
            self.audit(&folder.join(AUDIT), &format!("{name}/{AUDIT}"))?;
        }
        let (is_main, with_vault_key) = (name == DATA, self.with_vault_key);
        self.folder(folder, name, &|file| match file {
            STORE | AUDIT | CANDIDATE => false,
            TENANTS => !is_main,
            VAULT_KEY => with_vault_key,
            _ => true,
        })?;
        for tenant in if is_main { names_in(&folder.join(TENANTS))? } else { Vec::new() } {
            let own = folder.join(TENANTS).join(&tenant);
            if own.is_dir() {
                self.data_dir(&own, &format!("{name}/{TENANTS}/{tenant}"))?;
            }
        }
        Ok(())
    }

    /// The cursors come first, so that none is ahead of the log.
    fn audit(&mut self, folder: &Path, name: &str) -> anyhow::Result<()> {
        let state = format!("{name}/{SINKS}");
        self.folder(&folder.join(SINKS), &state, &chaperone_sinks::outlives_restore)?;
        for pinned in chaperone_audit::snapshot(folder)? {
            self.packer.add(&format!("{name}/{}", pinned.name), pinned.file, pinned.length)?;
        }
        Ok(())
    }

    /// Files that are replaced whole or only appended to, as all but the store's and the log's are.
    fn folder(
        &mut self,
        folder: &Path,
        name: &str,
        is_wanted: &dyn Fn(&str) -> bool,
    ) -> anyhow::Result<()> {
        ensure!(name.split('/').count() <= MAX_DEPTH, "{} lies too deep", folder.display());
        for file in names_in(folder)?.into_iter().filter(|file| lasts(file) && is_wanted(file)) {
            let (path, name) = (folder.join(&file), format!("{name}/{file}"));
            if path.is_dir() {
                self.folder(&path, &name, &|_| true)?;
            } else if path.is_file() {
                let file = match File::open(&path) {
                    Err(error) if error.kind() == ErrorKind::NotFound => continue,
                    file => file.with_context(|| format!("cannot read {}", path.display()))?,
                };
                self.packer.add(&name, &file, file.metadata()?.len())?;
            }
        }
        Ok(())
    }
}

fn names_in(folder: &Path) -> anyhow::Result<Vec<String>> {
    let unreadable = || format!("cannot read {}", folder.display());
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.with_context(unreadable)?,
    };
    let mut names = Vec::new();
    for entry in entries {
        let name = entry.with_context(unreadable)?.file_name().into_string().ok();
        names.push(name.with_context(|| format!("a name in {} is not UTF-8", folder.display()))?);
    }
    names.retain(|name| !name.starts_with('.'));
    names.sort();
    Ok(names)
}

/// False for a lock or a draft.
fn lasts(name: &str) -> bool {
    !name.ends_with(".lock") && !name.ends_with(".draft") && !LEFT_OUT.contains(&name)
}
