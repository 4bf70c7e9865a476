//! The signals that a server answers. They are caught before it starts, so none kills it midway.

use std::io;
use std::sync::Arc;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Notify, watch};

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hang_ups: watch::Receiver<()>,
    upgrades: Arc<Notify>,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        // Once caught it stays caught, and a file-size limit is a failed write like a full disk.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        let mut hang_up = signal(SignalKind::hangup())?;
        let (notify, hang_ups) = watch::channel(());
        tokio::spawn(async move {
            while hang_up.recv().await.is_some() {
                notify.send_replace(());
            }
        });
        let (mut upgrade, upgrades) =
            (signal(SignalKind::user_defined2())?, Arc::<Notify>::default());
        let notify = upgrades.clone();
        tokio::spawn(async move {
            while upgrade.recv().await.is_some() {
                notify.notify_one();
            }
        });
        let terminate = signal(SignalKind::terminate())?;
        Ok(Self { terminate, interrupt: signal(SignalKind::interrupt())?, hang_ups, upgrades })
    }

    pub async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }

    pub(super) fn upgrades(&self) -> Arc<Notify> {
        self.upgrades.clone()
    }

    pub(super) fn hang_ups(&self) -> watch::Receiver<()> {
        self.hang_ups.clone()
    }
}
