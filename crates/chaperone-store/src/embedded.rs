//! The embedded side: memory for what calls read, a journal for what they change, and SQLite
//! behind both.

mod checkpoint;
pub(crate) mod copy;
pub(crate) mod database;
pub(crate) mod frame;
pub(crate) mod journal;
mod segment;
#[cfg(test)]
mod tests;

use std::fs::{File, TryLockError};
use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use chaperone_call::Clock;
use parking_lot::Mutex;

use self::checkpoint::Checkpointer;
use self::database::Database;
use self::journal::Journal;
use crate::counters::in_memory::Counters;
use crate::roster::mirror::Mirror;
use crate::sessions::in_journal::Sessions;
use crate::succession::Succession;
use crate::{StoreError, counters, disk, roster};

const TICK: Duration = Duration::from_millis(100);

pub(crate) struct Embedded {
    state: Arc<State>,
    upkeep: Mutex<Option<Upkeep>>,
}

/// What the serving threads and the upkeep thread share.
pub(crate) struct State {
    pub clock: Clock,
    pub journal: Journal,
    pub database: Database,
    pub counters: Counters,
    pub roster: Arc<Mirror>,
    pub sessions: Sessions,
    pub succession: Succession,
}

impl Embedded {
    pub fn open(dir: &Path, clock: Clock) -> Result<Self, StoreError> {
        disk::create_folder(dir).map_err(StoreError::file(dir))?;
        let lock = Lock::take(dir)?;
        let mut connection = database::open(&dir.join("store.db"))?;
        // Recovery is a checkpoint of whatever the last process left, so there is one way to load.
        let (checkpointer, file) = Checkpointer::recover(dir, &mut connection, clock.now())?;
        let state = Arc::new(State {
            journal: Journal::new(file),
            counters: counters::in_sqlite::load(&connection, clock.now())?,
            roster: Arc::new(roster::in_sqlite::load(&connection, clock.clone())?),
            sessions: Sessions::load(&connection)?,
            succession: Succession::default(),
            database: Database::new(connection),
            clock,
        });
        let upkeep = Upkeep::start(Arc::clone(&state), checkpointer, lock)?;
        Ok(Self { state, upkeep: Mutex::new(Some(upkeep)) })
    }

    pub async fn close(&self) {
        let Some(upkeep) = self.upkeep.lock().take() else { return };
        if tokio::task::spawn_blocking(|| upkeep.stop(Ending::Checkpoint)).await.is_err() {
            tracing::warn!("the store closed without its last checkpoint");
        }
    }
}

impl Deref for Embedded {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        if let Some(upkeep) = self.upkeep.get_mut().take() {
            upkeep.stop(Ending::LeaveJournal);
        }
    }
}

/// The thread that does what no call should wait for: checkpoints, sweeps and retried writes.
struct Upkeep {
    stop: mpsc::SyncSender<Ending>,
    thread: JoinHandle<()>,
}

#[derive(PartialEq)]
enum Ending {
    Checkpoint,
    LeaveJournal,
}

impl Upkeep {
    fn start(
        state: Arc<State>,
        mut checkpointer: Checkpointer,
        lock: Lock,
    ) -> Result<Self, StoreError> {
        let (stop, stopped) = mpsc::sync_channel(1);
        let run = move || {
            let ending = loop {
                match stopped.recv_timeout(TICK) {
                    Ok(ending) => break ending,
                    Err(mpsc::RecvTimeoutError::Disconnected) => break Ending::LeaveJournal,
                    Err(mpsc::RecvTimeoutError::Timeout) => {}
                }
                state.counters.sweep_some(state.clock.now());
                checkpointer.tick(&state);
                state.sessions.trim(state.clock.now());
            };
            state.journal.close();
            if ending == Ending::Checkpoint {
                checkpointer.run(&state);
            }
            state.database.close();
            if !state.succession.has_happened() {
                state.roster.close();
            }
            drop(lock);
        };
        let thread = thread::Builder::new().name("store".into()).spawn(run);
        Ok(Self { stop, thread: thread.map_err(StoreError::Thread)? })
    }

    fn stop(self, ending: Ending) {
        if self.stop.send(ending).is_err() || self.thread.join().is_err() {
            tracing::error!("the store's thread ended early");
        }
    }
}

/// Keeps a second process out. The system releases it when this one dies.
struct Lock(File);

impl Lock {
    fn take(dir: &Path) -> Result<Self, StoreError> {
        let path = dir.join("store.lock");
        let file = open_private(&path)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(dir.to_owned())),
            Err(TryLockError::Error(cause)) => Err(StoreError::File { path, cause }),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child that has forked still has the descriptor.
        let _ = self.0.unlock();
    }
}

fn open_private(path: &Path) -> Result<File, StoreError> {
    disk::append_to(path).map_err(StoreError::file(path))
}
