//! Reads a backup that may be damaged or hostile. It makes only plain, private files inside the
//! folder that it is given, and never more bytes than the backup has.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use chaperone_call::shown;
use chaperone_store::disk;

use super::roster::ROSTERS;
use super::{Checksum, DATA, HEAD, MANIFEST, Manifest, Summing, VERSION, progress};

const MAX_FILES: usize = 200_000;
const MAX_MANIFEST_BYTES: u64 = 128 << 20;
const NO_BACKUP: &str = "this is not a backup of Chaperone";
const CUT: &str = "it is cut short or damaged";

/// With no folder, it only checks the backup.
pub fn unpack(source: impl Read, into: Option<&Path>) -> anyhow::Result<Manifest> {
    let mut tar = tar::Archive::new(progress().wrap_read(source));
    // Raw, so that no extension of tar is read into memory or changes a name.
    let mut entries = tar.entries()?.raw(true);
    let head = entries.next().and_then(Result::ok);
    check_version(head.filter(|head| *head.path_bytes() == *HEAD.as_bytes()).context(NO_BACKUP)?)?;

    let mut found = BTreeMap::new();
    for entry in entries {
        // tar's own message quotes the header.
        let entry = entry.ok().context(CUT)?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let is_file = entry.header().entry_type().is_file();
        if is_file && name == MANIFEST {
            return check(entry, &found);
        }
        ensure!(is_file && is_safe(&name), "it holds {}, which no backup does", shown(&name));
        ensure!(!found.contains_key(&name), "it holds {name} twice");
        ensure!(found.len() < MAX_FILES, "it holds more than {MAX_FILES} files");
        let mut contents = Summing::new(entry);
        match into {
            Some(folder) => write(&folder.join(&name), &mut contents),
            None => io::copy(&mut contents, &mut io::sink()).map(drop),
        }
        .with_context(|| format!("cannot unpack {name}"))?;
        found.insert(name, contents.checksum());
    }
    bail!("{CUT}: it has no manifest")
}

fn check_version(head: impl Read) -> anyhow::Result<()> {
    let text = io::read_to_string(head.take(32)).unwrap_or_default();
    let version: u64 = text.trim().parse().ok().context(NO_BACKUP)?;
    ensure!(
        version <= VERSION,
        "it has version {version}, and this build reads up to {VERSION}: upgrade Chaperone"
    );
    Ok(())
}

fn is_safe(name: &str) -> bool {
    let Some((DATA | ROSTERS, rest)) = name.split_once('/') else { return false };
    rest.split('/')
        .all(|part| !part.is_empty() && !part.starts_with('.') && !part.contains(char::is_control))
}

fn write(path: &Path, contents: &mut impl Read) -> io::Result<()> {
    let folder = path.parent().ok_or(io::ErrorKind::InvalidInput)?;
    disk::create_folder(folder)?;
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    io::copy(contents, &mut file)?;
    file.sync_all()?;
    File::open(folder)?.sync_all()
}

fn check(entry: impl Read, found: &BTreeMap<String, Checksum>) -> anyhow::Result<Manifest> {
    let text = io::read_to_string(entry.take(MAX_MANIFEST_BYTES)).unwrap_or_default();
    let manifest: Manifest = serde_json::from_str(&text).ok().context("its manifest is damaged")?;
    for name in found.keys().chain(manifest.files.keys()) {
        let is_same = found.get(name) == manifest.files.get(name);
        ensure!(is_same, "{} is not what the manifest says", shown(name));
    }
    Ok(manifest)
}
