//! The data folder, which one process holds at a time.

use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use chaperone_audit::{Audit, Keeper, Keeping, SigningKey};
use chaperone_call::Clock;
use chaperone_engine::Engine;
use chaperone_policy::{Config, Settings};
use chaperone_store::disk;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

pub const AUDIT: &str = "audit";
pub const AUDIT_KEY: &str = "audit.key";
pub const ADMIN_TOKEN: &str = "admin.token";
pub const LOCK: &str = "chaperone.lock";
const RUNTIME: &str = "runtime.json";
const RUNTIME_VERSION: u32 = 1;
/// For a command to finish with the folder, or for a proxy that holds it to begin serving.
const PATIENCE: Duration = Duration::from_secs(10);
const STICKY: u32 = 0o1000;

pub struct DataDir {
    path: PathBuf,
    lock: File,
}

pub enum Holder {
    This(DataDir),
    Proxy(Runtime),
}

/// Where a proxy that is serving can be found.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Runtime {
    version: u32,
    pub pid: u32,
    pub listen: SocketAddr,
    pub admin: SocketAddr,
    /// Whether `listen` speaks TLS.
    #[serde(default)]
    pub tls: bool,
}

impl DataDir {
    /// Takes the folder, or finds the proxy that has it. The lock decides, because `runtime.json`
    /// outlives a crash.
    pub async fn take(path: &Path) -> anyhow::Result<Holder> {
        let unusable = || format!("cannot use {} as data_dir", path.display());
        let lock = open_lock(path).with_context(unusable)?;
        let started = Instant::now();
        while let Err(error) = lock.try_lock() {
            if let TryLockError::Error(error) = error {
                return Err(error).with_context(unusable);
            }
            if let Some(runtime) = Runtime::read(path)? {
                return Ok(Holder::Proxy(runtime));
            }
            ensure!(started.elapsed() < PATIENCE, "another process is using {}", path.display());
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let taken = Self { path: path.into(), lock };
        taken.withdraw();
        if let Err(error) = make_private(path) {
            tracing::warn!(%error, "data_dir cannot be given mode 0700");
        }
        Ok(Holder::This(taken))
    }

    pub async fn open_engine(&self, config: Arc<Config>) -> anyhow::Result<Arc<Engine>> {
        let clock = Clock::system();
        let store = crate::store::open(&config.settings, clock.clone()).await?;
        let audit = Audit::open(&self.path.join(AUDIT), config.settings.audit.fsync)?;
        if let Some(tenant) = &config.settings.tenant {
            audit.tag(tenant);
        }
        Ok(Engine::new(config, store, audit, clock))
    }

    /// Only a proxy does this. A command that opens the log just adds to it.
    pub fn keep_audit(&self, engine: &Engine) -> anyhow::Result<Keeper> {
        let config = engine.config();
        let audit = &config.settings.audit;
        let keeping = Keeping {
            file_bytes: audit.file_size.0 as u64,
            compress: audit.compress,
            retention: audit.retention.map(|span| span.0),
            checkpoint_every: audit.checkpoint_every.0,
            key: self.signing_key(&config.settings)?,
            clock: engine.clock().clone(),
        };
        if !config.settings.sinks.is_empty() {
            // Until the sinks have said how far they are.
            engine.audit().keep_after(0);
        }
        Ok(Keeper::start(engine.audit(), keeping)?)
    }

    pub fn signing_key(&self, settings: &Settings) -> anyhow::Result<SigningKey> {
        match &settings.audit.key_file {
            Some(path) => SigningKey::read(path).context("cannot use audit.key_file"),
            None => Ok(SigningKey::read_or_make(&self.path.join(AUDIT_KEY))?),
        }
    }

    /// The token that `settings` gives, or else the folder's own, which is made if need be.
    pub fn admin_token(&self, settings: &Settings) -> anyhow::Result<SecretString> {
        if let Some(token) = &settings.admin.token {
            return Ok(token.expose_secret().trim().into());
        }
        if let Some(token) = kept_token(&self.path)? {
            // A copy from a backup may have lost its mode. A mounted secret cannot be changed.
            _ = fs::set_permissions(self.path.join(ADMIN_TOKEN), Permissions::from_mode(0o600));
            return Ok(token);
        }
        let token = new_token();
        self.write(ADMIN_TOKEN, token.expose_secret())?;
        Ok(token)
    }

    pub fn announce(&self, runtime: Runtime) -> anyhow::Result<()> {
        self.write(RUNTIME, &serde_json::to_string(&runtime)?)
    }

    pub fn withdraw(&self) {
        _ = fs::remove_file(self.path.join(RUNTIME));
    }

    /// For the process that takes over.
    pub fn release(&self) {
        self.withdraw();
        _ = self.lock.unlock();
    }

    /// A reader sees the whole file or none, and only the owner can read it.
    fn write(&self, name: &str, line: &str) -> anyhow::Result<()> {
        let path = self.path.join(name);
        disk::replace(&path, format!("{line}\n").as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Runtime {
    pub fn here(listen: SocketAddr, admin: SocketAddr, tls: bool) -> Self {
        Self { version: RUNTIME_VERSION, pid: std::process::id(), listen, admin, tls }
    }

    pub fn read(folder: &Path) -> anyhow::Result<Option<Self>> {
        let path = folder.join(RUNTIME);
        let Some(text) = read_if_there(&path)? else { return Ok(None) };
        match serde_json::from_str::<Self>(&text) {
            Ok(runtime) if runtime.version == RUNTIME_VERSION => Ok(Some(runtime)),
            _ => bail!("{} is not of version {RUNTIME_VERSION}: upgrade Chaperone", path.display()),
        }
    }
}

pub fn kept_token(folder: &Path) -> anyhow::Result<Option<SecretString>> {
    let text = read_if_there(&folder.join(ADMIN_TOKEN))?.unwrap_or_default();
    Ok(Some(text.trim()).filter(|token| !token.is_empty()).map(Into::into))
}

pub fn new_token() -> SecretString {
    let digits = hex::encode(rand::random::<[u8; 32]>());
    format!("{}admin_{digits}", chaperone_call::KEY_PREFIX).into()
}

fn open_lock(folder: &Path) -> io::Result<File> {
    disk::create_folder(folder)?;
    disk::append_to(&folder.join(LOCK))
}

fn make_private(folder: &Path) -> io::Result<()> {
    match folder.metadata()?.permissions().mode() {
        // A sticky folder, such as /tmp, is shared on purpose.
        mode if mode & STICKY != 0 || mode & 0o077 == 0 => Ok(()),
        _ => fs::set_permissions(folder, Permissions::from_mode(0o700)),
    }
}

fn read_if_there(path: &Path) -> anyhow::Result<Option<String>> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => read.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}
