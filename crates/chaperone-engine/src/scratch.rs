//! An engine that is thrown away, with a store of its own and a clock that moves only when told.

use std::io;
use std::path::Path;
use std::sync::Arc;

use chaperone_audit::Audit;
use chaperone_call::{Clock, Timestamp};
use chaperone_policy::Config;
use chaperone_store::Store;
use tempfile::TempDir;

use crate::Engine;

pub struct Scratch {
    pub engine: Arc<Engine>,
    _folder: TempDir,
}

impl Scratch {
    /// `config` is one that was loaded offline. The store is kept in a new folder in `parent`.
    pub fn open(config: Arc<Config>, parent: &Path, start: Timestamp) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("chaperone-").tempdir_in(parent)?;
        let clock = Clock::manual(start);
        let store = Store::embedded(&folder.path().join("store"), clock.clone());
        let store = store.map_err(io::Error::other)?;
        let audit = Audit::open(&folder.path().join("audit"), false).map_err(io::Error::other)?;
        Ok(Self { engine: Engine::new(config, store, audit, clock), _folder: folder })
    }

    pub async fn close(self) {
        self.engine.close().await;
    }
}
