//! The vault key of a node that was given none.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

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
    let draft = folder.join(ids::random::<6>(".vault.key."));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    let linked = writeln!(file, "{}", ids::random::<KEY_BYTES>(""))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::hard_link(&draft, folder.join(NAME)));
    fs::remove_file(&draft)?;
    match linked {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
        _ => File::open(folder)?.sync_all()?,
    }
    read(folder)
}
