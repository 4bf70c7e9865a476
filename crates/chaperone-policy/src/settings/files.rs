//! The files that `proxy.yaml` names. Paths are relative to it.

use std::fmt;
use std::path::{Path, PathBuf};

use chaperone_call::RuleSource;
use serde::Deserialize;

use crate::openapi::Description;
use crate::yaml::read_text;
use crate::{Located, Problem, Problems, Sources};

/// A certificate or a private key, read when the config is loaded.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct PemFile {
    pub path: Located<PathBuf>,
    #[serde(skip)]
    pub text: String,
}

impl fmt::Debug for PemFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.value.fmt(f)
    }
}

pub(super) struct Folder<'a> {
    path: &'a Path,
    sources: &'a mut Sources,
}

impl<'a> Folder<'a> {
    pub fn new(path: &'a Path, sources: &'a mut Sources) -> Self {
        Self { path, sources }
    }

    pub fn join(&self, path: &Path) -> PathBuf {
        self.path.join(path)
    }

    pub fn read(&mut self, path: &Path, named_at: &RuleSource) -> Result<String, Problem> {
        let path = self.join(path);
        self.sources.note(&path);
        read_text(&path)
            .map_err(|cause| Problem::new(named_at, format!("{} {cause}", path.display())))
    }

    pub fn read_description(
        &mut self,
        path: &Located<PathBuf>,
        credential: Option<&str>,
    ) -> Result<Description, Problems> {
        Description::load(self.path, path, credential, self.sources)
    }

    pub fn read_pem(&mut self, file: &mut PemFile) -> Result<(), Problem> {
        file.text = self.read(&file.path, &file.path.source)?;
        Ok(())
    }
}
