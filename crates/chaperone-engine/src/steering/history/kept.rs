//! The policy history on disk: a file for each version.
//!
//! A file's first line says what it is, so that a list reads no further. Its second line has the
//! policy files.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use chaperone_call::Timestamp;
use chaperone_store::disk;
use serde::{Deserialize, Serialize};

const FOLDER: &str = "policy-history";
const EXTENSION: &str = "jsonl";
const FORMAT: u32 = 1;
const MAX_VERSIONS: usize = 1000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyVersion {
    pub policy_version: String,
    /// When it last came into force.
    pub since: Timestamp,
    pub by: String,
    pub operations: usize,
    pub agents: usize,
}

#[derive(Debug)]
pub struct KeptPolicy {
    pub about: PolicyVersion,
    pub files: Vec<KeptFile>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct KeptFile {
    pub file: String,
    /// As an operator may see them: without keys, secrets and comments.
    pub lines: Vec<String>,
    /// The text as it was written. Its variables are not filled, but a key may stand in it.
    pub(super) sealed: String,
}

#[derive(Serialize, Deserialize)]
struct Head<T> {
    format: u32,
    #[serde(flatten)]
    about: T,
}

pub(super) struct Shelf(PathBuf);

impl Shelf {
    pub fn under(data_dir: &Path) -> Self {
        Self(data_dir.join(FOLDER))
    }

    /// The latest first. A damaged file is passed over, so that it bars the way to no other.
    pub fn list(&self) -> io::Result<Vec<PolicyVersion>> {
        let entries = match self.0.read_dir() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let mut versions = Vec::new();
        for entry in entries {
            let path = entry?.path();
            match path.extension().filter(|own| *own == EXTENSION).map(|_| open(&path)) {
                Some(Ok((about, _))) => versions.push(about),
                Some(Err(error)) if error.kind() == io::ErrorKind::Unsupported => {
                    return Err(error);
                }
                Some(Err(error)) => {
                    tracing::warn!(file = %path.display(), %error, "a kept policy is damaged");
                }
                None => {}
            }
        }
        versions.sort_by_key(|version| std::cmp::Reverse(version.since));
        Ok(versions)
    }

    pub fn read(&self, version: &str) -> io::Result<KeptPolicy> {
        let (about, rest) = open(&self.path(version))?;
        Ok(KeptPolicy { about, files: serde_json::from_reader(rest)? })
    }

    /// Nothing changes if it is the latest already.
    pub fn add(&self, KeptPolicy { mut about, files }: KeptPolicy) -> io::Result<()> {
        let known = self.list()?;
        match known.first() {
            Some(latest) if latest.policy_version == about.policy_version => return Ok(()),
            // The order must hold even if the clock was set back.
            Some(latest) => about.since = about.since.max(Timestamp(latest.since.0 + 1)),
            None => disk::create_folder(&self.0)?,
        }
        let head = serde_json::to_string(&Head { format: FORMAT, about: &about })?;
        let text = format!("{head}\n{}\n", serde_json::to_string(&files)?);
        disk::replace(&self.path(&about.policy_version), text.as_bytes())?;
        let others = known.iter().filter(|own| own.policy_version != about.policy_version);
        others
            .skip(MAX_VERSIONS - 1)
            .try_for_each(|old| fs::remove_file(self.path(&old.policy_version)))
    }

    fn path(&self, version: &str) -> PathBuf {
        self.0.join(version).with_extension(EXTENSION)
    }
}

fn open(path: &Path) -> io::Result<(PolicyVersion, BufReader<File>)> {
    #[derive(Deserialize)]
    struct Anything {}
    let (mut lines, mut head) = (BufReader::new(File::open(path)?), String::new());
    lines.read_line(&mut head)?;
    if serde_json::from_str::<Head<Anything>>(&head)?.format != FORMAT {
        let cause = format!("{} has a newer format; upgrade Chaperone", path.display());
        return Err(io::Error::new(io::ErrorKind::Unsupported, cause));
    }
    Ok((serde_json::from_str::<Head<PolicyVersion>>(&head)?.about, lines))
}

#[cfg(test)]
mod tests;
