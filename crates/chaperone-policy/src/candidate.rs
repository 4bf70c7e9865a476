//! A policy other than the one that `policies` names, under the same `proxy.yaml`.

use std::path::Path;
use std::sync::Arc;

use crate::{Config, PolicyFile, Problems, Sources};

impl Config {
    /// The config as it would be with these policy files.
    pub fn load_instead(path: &Path, files: &[PolicyFile]) -> Result<Self, Problems> {
        let variables = |name: &str| std::env::var(name).ok();
        Self::compile(path, &variables, &|_| {}, &mut Sources::default(), Some(files))
    }

    /// A candidate that is broken keeps nothing else from loading.
    pub(crate) fn add_candidate(mut self, sources: &mut Sources) -> Self {
        self.candidate = self.settings.candidate.as_ref().map(|place| {
            // Reading it tells why it cannot be listed.
            _ = sources.note_policies(place);
            let files = PolicyFile::read_all(place, &self.path)?;
            Self::load_offline(&self.path, &files).map(|offline| Arc::new(offline.config))
        });
        self
    }

    pub fn working_candidate(&self) -> Option<&Arc<Self>> {
        self.candidate.as_ref()?.as_ref().ok()
    }
}
