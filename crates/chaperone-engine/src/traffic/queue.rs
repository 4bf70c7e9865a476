//! A queue of copies, bounded by the memory that they take.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::Entry;

const MAX_BYTES: u32 = 32 << 20;
/// What an entry takes before any of its text.
const OVERHEAD_BYTES: u32 = 1 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Queue {
    sender: mpsc::Sender<Queued>,
    room: Arc<Semaphore>,
    lost: AtomicU64,
}

/// It takes up room in its queue until it is dropped.
pub(crate) struct Queued {
    pub entry: Arc<Entry>,
    _room: OwnedSemaphorePermit,
}

impl Queue {
    pub fn new() -> (Self, mpsc::Receiver<Queued>) {
        let (sender, receiver) = mpsc::channel((MAX_BYTES / OVERHEAD_BYTES) as usize);
        let room = Arc::new(Semaphore::new(MAX_BYTES as usize));
        (Self { sender, room, lost: AtomicU64::new(0) }, receiver)
    }

    pub fn offer(&self, entry: &Arc<Entry>) {
        let bytes = u32::try_from(entry.bytes()).unwrap_or(u32::MAX).saturating_add(OVERHEAD_BYTES);
        let room = self.room.clone().try_acquire_many_owned(bytes).ok();
        let queued = room.map(|_room| Queued { entry: entry.clone(), _room });
        if queued.is_none_or(|queued| self.sender.try_send(queued).is_err()) {
            self.count_lost(1);
        }
    }

    pub fn count_lost(&self, count: u64) {
        self.lost.fetch_add(count, Relaxed);
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }

    /// For shutdown, as nothing can be queued while it waits.
    pub async fn drain(&self) {
        _ = tokio::time::timeout(DRAIN_TIMEOUT, self.room.acquire_many(MAX_BYTES)).await;
    }
}
