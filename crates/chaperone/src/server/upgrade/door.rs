//! The socket in the data folder at which a new process asks to take over.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use tokio::net::{UnixListener, UnixStream};

const NAME: &str = "upgrade.sock";
/// What the address of a socket has room for, on any system.
const MAX_PATH_BYTES: usize = 100;

pub(in crate::server) struct Door {
    listener: Option<UnixListener>,
    path: PathBuf,
}

impl Door {
    /// For the process that holds the folder. Without a door it still serves.
    pub fn open(folder: &Path) -> Self {
        let path = folder.join(NAME);
        _ = fs::remove_file(&path);
        let listen = || {
            let listener = UnixListener::bind(address(folder, &File::open(folder)?))?;
            fs::set_permissions(&path, Permissions::from_mode(0o600))?;
            io::Result::Ok(listener)
        };
        let listener = listen().inspect_err(
            |error| tracing::warn!(%error, "{NAME} cannot be made, so an upgrade needs a restart"),
        );
        Self { listener: listener.ok(), path }
    }

    pub async fn next(&self) -> UnixStream {
        loop {
            if let Some(listener) = &self.listener
                && let Ok((stream, _)) = listener.accept().await
            {
                return stream;
            }
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

pub(super) async fn knock(folder: &Path) -> anyhow::Result<UnixStream> {
    let connected = async {
        let open = File::open(folder)?;
        UnixStream::connect(address(folder, &open)).await
    };
    connected.await.with_context(|| {
        format!("no proxy on {} can be upgraded; start one with `chaperone run`", folder.display())
    })
}

/// Linux reaches a folder whose path is too long through its descriptor.
fn address(folder: &Path, open: &File) -> PathBuf {
    let path = folder.join(NAME);
    match path.as_os_str().len() <= MAX_PATH_BYTES {
        true => path,
        false => format!("/proc/self/fd/{}/{NAME}", open.as_raw_fd()).into(),
    }
}
