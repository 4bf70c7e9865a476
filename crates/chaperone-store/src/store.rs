use std::fmt;
use std::path::Path;
use std::sync::Arc;

use chaperone_call::Clock;

use crate::embedded::Embedded;
use crate::remote::Remote;
use crate::{RedisAddress, StoreError};

/// The state that outlives a call. Clones share it, on any thread and any runtime.
#[derive(Clone)]
pub struct Store(Arc<Side>);

pub(crate) enum Side {
    Embedded(Embedded),
    Redis(Remote),
}

impl Store {
    /// Opens the store in `dir`, creating it if need be. Only one process may hold it.
    pub fn embedded(dir: &Path, clock: Clock) -> Result<Self, StoreError> {
        Ok(Self(Arc::new(Side::Embedded(Embedded::open(dir, clock)?))))
    }

    /// Connects and reads the roster. The connections live on a thread of their own, so the runtime
    /// that calls this need not outlive it.
    ///
    /// A Redis that refuses this node is an error. One that is away is not: the store is then not
    /// ready until it comes.
    pub async fn redis(address: impl Into<RedisAddress>, clock: Clock) -> Result<Self, StoreError> {
        Ok(Self(Arc::new(Side::Redis(Remote::connect(address.into(), clock).await?))))
    }

    /// Whether calls can be judged now. It only reads memory.
    pub fn is_ready(&self) -> bool {
        let is_failing = matches!(self.side(), Side::Embedded(own) if own.journal.is_failing());
        !is_failing && self.roster().is_ok()
    }

    /// Lets go of the files or the connection, for all clones. Nothing acknowledged depends on it.
    pub async fn close(&self) {
        match self.side() {
            Side::Embedded(embedded) => embedded.close().await,
            Side::Redis(remote) => remote.close().await,
        }
    }

    pub(crate) fn side(&self) -> &Side {
        &self.0
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.side() {
            Side::Embedded(_) => "Store(embedded)",
            Side::Redis(_) => "Store(Redis)",
        })
    }
}
