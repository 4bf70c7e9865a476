//! Both sides of the store for tests, on a real folder and a real `redis-server`.

use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use chaperone_call::{Clock, Timestamp};
use tempfile::TempDir;

use crate::{Admission, Claim, Store, StoreError};

pub const START: Timestamp = Timestamp(1_800_000_000_000);
pub const MINUTE: Duration = Duration::from_secs(60);

/// Makes two tests, `embedded` and `redis`, of each `async fn name(bed: Bed)`.
macro_rules! on_both_sides {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[tokio::test]
            async fn embedded() {
                super::$name($crate::testing::Bed::embedded()).await;
            }

            #[tokio::test]
            async fn redis() {
                super::$name($crate::testing::Bed::redis().await).await;
            }
        }
    )*};
}
pub(crate) use on_both_sides;

/// A store on a manual clock, and what it stands on.
pub struct Bed {
    pub store: Store,
    pub clock: Clock,
    pub ground: Ground,
}

pub enum Ground {
    Folder(TempDir),
    Server(RedisServer),
}

impl Bed {
    pub fn embedded() -> Self {
        let (dir, clock) = (TempDir::new().unwrap(), Clock::manual(START));
        let store = Store::embedded(dir.path(), clock.clone()).unwrap();
        Self { store, clock, ground: Ground::Folder(dir) }
    }

    pub async fn redis() -> Self {
        let (server, clock) = (RedisServer::start(&[]), Clock::manual(START));
        let store = Store::redis(&server.url(), clock.clone()).await.unwrap();
        Self { store, clock, ground: Ground::Server(server) }
    }

    /// Drops the store without closing it, and opens it again.
    pub async fn reopened(self) -> Self {
        let Self { store, clock, ground } = self;
        drop(store);
        let store = match &ground {
            Ground::Folder(dir) => Store::embedded(dir.path(), clock.clone()),
            Ground::Server(server) => Store::redis(&server.url(), clock.clone()).await,
        };
        Self { store: store.unwrap(), clock, ground }
    }

    /// Another node on the same Redis. The embedded store has only the one.
    pub async fn second_node(&self) -> Store {
        match &self.ground {
            Ground::Folder(_) => self.store.clone(),
            Ground::Server(server) => {
                Store::redis(&server.url(), self.clock.clone()).await.unwrap()
            }
        }
    }
}

/// A `redis-server` of the test's own, on a Unix socket.
pub struct RedisServer {
    process: Child,
    dir: TempDir,
}

impl RedisServer {
    pub fn start(options: &[&str]) -> Self {
        let dir = TempDir::new().unwrap();
        Self { process: Self::spawn(&dir, options), dir }
    }

    pub fn url(&self) -> String {
        format!("unix://{}/redis.sock", self.dir.path().display())
    }

    pub fn command<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        let mut connection = redis::Client::open(self.url()).unwrap().get_connection().unwrap();
        redis::cmd(words[0]).arg(&words[1..]).query(&mut connection).unwrap()
    }

    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    /// Starts again after `kill`, with whatever was last saved.
    pub fn restart(&mut self) {
        self.process = Self::spawn(&self.dir, &[]);
    }

    fn spawn(dir: &TempDir, options: &[&str]) -> Child {
        let socket = dir.path().join("redis.sock");
        let process = Command::new("redis-server")
            .args(["--port", "0", "--save", "", "--unixsocket"])
            .arg(&socket)
            .args(options)
            .current_dir(dir.path())
            .stdout(Stdio::null())
            .spawn()
            .expect("these tests need redis-server on the PATH");
        let deadline = Instant::now() + MINUTE;
        while UnixStream::connect(&socket).is_err() {
            assert!(Instant::now() < deadline, "redis-server did not start");
            std::thread::sleep(Duration::from_millis(5));
        }
        process
    }
}

impl Drop for RedisServer {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Waits for a condition, and fails the test if it never comes.
pub async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + MINUTE;
    while !condition().await {
        assert!(Instant::now() < deadline, "the condition never held");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// A claim with a window of a minute.
pub fn claim(counter: &str, limit: u64, amount: u64) -> Claim<'_> {
    Claim { counter, window: MINUTE, limit, amount }
}

/// Adds to the counter `calls` of the scope `bot`, whose limit is out of reach.
pub async fn spend(store: &Store, amount: u64) -> Result<Timestamp, StoreError> {
    match store.admit("bot", &[claim("calls", u64::MAX, amount)]).await? {
        Admission::Admitted { at, .. } => Ok(at),
        refused => panic!("{refused:?}"),
    }
}

pub async fn spent(store: &Store) -> u64 {
    store.used("bot", "calls", MINUTE).await.unwrap()
}
