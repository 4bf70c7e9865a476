//! The vault key of a node that was given none.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use chaperone_store::disk;
use secrecy::SecretString;

use super::VaultError;
use crate::ids;

const NAME: &str = "vault.key";
const KEY_BYTES: usize = 32;

pub(super) async fn read_or_make(data_dir: PathBuf) -> Result<SecretString, VaultError> {
    let path = data_dir.join(NAME);
    let key = tokio::task::spawn_blocking(move || match read(&data_dir) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => make(&data_dir),
        read => read,
    });
    let key = key.await.unwrap_or_else(|error| Err(error.into()));
    key.map_err(|error| VaultError::KeyFile(format!("{} is not usable: {error}", path.display())))
}

fn read(folder: &Path) -> io::Result<SecretString> {
    match fs::read_to_string(folder.join(NAME))?.trim() {
        key if key.len() < KEY_BYTES => Err(io::Error::other("it is shorter than 32 bytes")),
        key => Ok(key.into()),
    }
}

/// The key gets its name only once it is whole and on disk, and never in place of another.
fn make(folder: &Path) -> io::Result<SecretString> {
    disk::create(&folder.join(NAME), (ids::random::<KEY_BYTES>("") + "\n").as_bytes())?;
    read(folder)
}
