//! The bounds of a session, which the config sets and the store applies.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionLimits {
    /// Bytes of text that each session remembers.
    pub memory: usize,
    /// A session that is not used for this long is deleted.
    pub idle: Duration,
    /// Bytes for all the sessions held in RAM. The rest are read back when they are next used.
    pub cache: usize,
}

impl Default for SessionLimits {
    fn default() -> Self {
        Self { memory: 4 << 20, idle: Duration::from_secs(24 * 60 * 60), cache: 16 << 20 }
    }
}
