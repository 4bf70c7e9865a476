//! What is remembered beside the log, in small versioned files.

#[cfg(test)]
mod tests;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use chaperone_store::disk;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use crate::SinkError;

const VERSION: u64 = 1;
const FOLDER: &str = "sinks";
const LOG: &str = "log";

/// It lies in the log's folder, so that a log which is moved away takes it along.
#[derive(Clone)]
pub(crate) struct State(PathBuf);

/// The last record that a sink has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cursor {
    pub seq: u64,
    pub hash: String,
    /// A digest of where the records went. Another place has none of them.
    pub place: String,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    v: u64,
    #[serde(flatten)]
    content: T,
}

#[derive(Clone, Serialize, Deserialize)]
struct Name {
    log: String,
}

/// Whether a backup takes the file of this name from `audit/sinks`. A restored log goes its own
/// way from then on, so it must not go on under the name of the one that it was copied from.
pub fn outlives_restore(file: &str) -> bool {
    file.strip_suffix(".json").is_some_and(|name| name != LOG)
}

impl State {
    pub fn beside(log: &Path) -> Self {
        Self(log.join(FOLDER))
    }

    /// The name of this log in the sinks, which is made if need be.
    pub async fn log_name(&self) -> Result<String, SinkError> {
        if let Some(Name { log }) = self.read(LOG)? {
            let is_name = !log.is_empty() && log.bytes().all(|byte| byte.is_ascii_hexdigit());
            return if is_name { Ok(log) } else { Err(SinkError::Damaged(self.path(LOG))) };
        }
        let name = Name { log: hex::encode(rand::random::<[u8; 8]>()) };
        self.write(LOG, &name).await.map(|()| name.log)
    }

    pub fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, SinkError> {
        #[derive(Deserialize)]
        struct Anything {}
        let path = self.path(name);
        let text = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            text => text.map_err(SinkError::file(&path))?,
        };
        if let Ok(Versioned::<Anything> { v, .. }) = serde_json::from_slice(&text)
            && v > VERSION
        {
            let what = path.display().to_string();
            return Err(SinkError::Newer { what, found: v, known: VERSION });
        }
        let read = serde_json::from_slice::<Versioned<T>>(&text);
        read.map(|file| Some(file.content)).map_err(|_| SinkError::Damaged(path))
    }

    /// Even after a power cut, the file is the old one or the new one.
    pub async fn write(&self, name: &str, content: &impl Serialize) -> Result<(), SinkError> {
        let text = serde_json::to_vec(&Versioned { v: VERSION, content });
        let (folder, path) = (self.0.clone(), self.path(name));
        let write = move || {
            disk::create_folder(&folder)?;
            disk::replace(&path, &text?)
        };
        spawn_blocking(write).await?.map_err(SinkError::file(&self.path(name)))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.join(name).with_extension("json")
    }
}
