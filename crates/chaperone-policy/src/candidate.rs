//! A policy other than the one that `policies` names, under the same `proxy.yaml`.

use std::path::Path;
use std::sync::Arc;

use crate::config::Instead;
use crate::{Config, PolicyFile, Problems, Settings, Sources};

impl Config {
    /// The config as it would be with these policy files.
    pub fn load_instead(path: &Path, files: &[PolicyFile]) -> Result<Self, Problems> {
        Self::load_given(path, Instead { files, is_offline: false })
    }

    /// The same for trying the files out: no rule asks a service, and nobody is told anything.
    pub fn load_offline(path: &Path, files: &[PolicyFile]) -> Result<Self, Problems> {
        Self::load_given(path, Instead { files, is_offline: true })
    }

    fn load_given(path: &Path, instead: Instead<'_>) -> Result<Self, Problems> {
        let variables = |name: &str| std::env::var(name).ok();
        Self::compile(path, &variables, &|_| {}, &mut Sources::default(), Some(instead))
    }

    /// A candidate that is broken keeps nothing else from loading.
    pub(crate) fn add_candidate(mut self, sources: &mut Sources) -> Self {
        self.candidate = self.settings.candidate.as_ref().map(|place| {
            // Reading it tells why it cannot be listed.
            _ = sources.note_policies(place);
            let files = PolicyFile::read_all(place, &self.path)?;
            Self::load_offline(&self.path, &files).map(Arc::new)
        });
        self
    }

    pub fn working_candidate(&self) -> Option<&Arc<Self>> {
        self.candidate.as_ref()?.as_ref().ok()
    }
}

impl Settings {
    pub(crate) fn go_offline(&mut self) {
        (self.candidate, self.recording, self.tracing) = (None, None, None);
        self.alerts = Default::default();
        self.inspection.injection_classifier = None;
    }
}
