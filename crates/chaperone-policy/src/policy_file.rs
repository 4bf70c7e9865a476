//! Policy files as they are written, and putting one set of them in the place of another.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chaperone_call::{RuleSource, Timestamp};
use secrecy::{ExposeSecret, SecretString};
use tempfile::NamedTempFile;

use crate::config::{is_same_file, policy_files};
use crate::yaml::read_text;
use crate::{Config, Problem};

#[derive(Clone, Debug)]
pub struct PolicyFile {
    /// As a rule's source gives it.
    pub name: Arc<str>,
    /// Its variables are not filled, but a key may stand in it as it is.
    pub text: SecretString,
}

impl PolicyFile {
    /// The file at `place`, or the policy files of that folder. `config` is `proxy.yaml`.
    pub fn read_all(place: &Path, config: &Path) -> Result<Vec<Self>, Problem> {
        let paths = listed(place, config)
            .map_err(|error| problem(place, format!("cannot be read: {error}")))?;
        paths.iter().map(|path| Self::read(path, config)).collect()
    }

    pub(crate) fn read(path: &Path, config: &Path) -> Result<Self, Problem> {
        let text = read_text(path).map_err(|cause| problem(path, cause))?.into();
        let folder = config.parent().unwrap_or(Path::new(""));
        Ok(Self { name: path.strip_prefix(folder).unwrap_or(path).to_string_lossy().into(), text })
    }
}

fn problem(path: &Path, cause: String) -> Problem {
    Problem::new(&RuleSource { file: path.to_string_lossy().into(), line: 0 }, cause)
}

/// Makes `files` the policy files on disk. A file that this replaces or removes is first copied to
/// a hidden one beside it, unless its text is among `kept`. Gives those copies.
pub fn install(
    config: &Config,
    files: &[PolicyFile],
    kept: &[PolicyFile],
    now: Timestamp,
) -> io::Result<Vec<PathBuf>> {
    let place = &config.settings.policies.value;
    let old = listed(place, &config.path).or_else(|error| match error.kind() {
        io::ErrorKind::NotFound => Ok(Vec::new()),
        _ => Err(error),
    })?;
    let targets = targets(place, &old, files)?;
    // All is written before anything is replaced, so that a full disk leaves the old policy whole.
    let drafts = targets.iter().zip(files).map(|(path, file)| draft(path, file, old.first()));
    let drafts = drafts.collect::<io::Result<Vec<_>>>()?;
    let is_kept = |path: &&PathBuf| {
        let known = || files.iter().chain(kept).map(|file| file.text.expose_secret());
        read_text(path).is_ok_and(|text| known().any(|own| own == text))
    };
    let copies = old.iter().filter(|path| !is_kept(path)).map(|path| set_aside(path, now));
    let copies = copies.collect::<io::Result<_>>()?;
    for (draft, path) in drafts {
        draft.persist(path)?;
    }
    old.iter().filter(|path| !targets.contains(path)).try_for_each(fs::remove_file)?;
    Ok(copies)
}

fn listed(place: &Path, config: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(policy_files(place)?.into_iter().filter(|path| !is_same_file(path, config)).collect())
}

fn targets(place: &Path, old: &[PathBuf], files: &[PolicyFile]) -> io::Result<Vec<PathBuf>> {
    let in_folder = |file: &PolicyFile| {
        let name = Path::new(&*file.name).file_name().unwrap_or_default().to_string_lossy();
        // A name that the loader passes over would leave the policy empty.
        let name = name.trim_start_matches(['.', '#', '~']);
        let is_yaml = [".yaml", ".yml"].iter().any(|end| name.to_lowercase().ends_with(end));
        place.join(if is_yaml { name.into() } else { format!("{name}.yaml") })
    };
    match (files, old) {
        ([_], [only]) => Ok(vec![only.clone()]),
        _ if place.is_dir() => Ok(files.iter().map(in_folder).collect()),
        ([_], _) => Ok(vec![place.into()]),
        _ => Err(io::Error::other("this policy has several files, so `policies` must be a folder")),
    }
}

/// Also gives where it belongs, which for a symlink is the file behind it.
fn draft(
    path: &Path,
    file: &PolicyFile,
    sibling: Option<&PathBuf>,
) -> io::Result<(NamedTempFile, PathBuf)> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let mut draft = NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    draft.write_all(file.text.expose_secret().as_bytes())?;
    if let Some(like) = path.metadata().ok().or_else(|| sibling?.metadata().ok()) {
        draft.as_file().set_permissions(like.permissions())?;
    }
    draft.as_file().sync_all()?;
    Ok((draft, path))
}

fn set_aside(path: &Path, now: Timestamp) -> io::Result<PathBuf> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let copy = path.with_file_name(format!(".{name}.{}.bak", now.0));
    fs::copy(path, &copy)?;
    fs::File::open(&copy)?.sync_all()?;
    Ok(copy)
}
