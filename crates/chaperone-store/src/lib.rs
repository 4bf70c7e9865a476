//! Shared state behind one interface: embedded or Redis.
//!
//! Each kind of state has a module that adds its methods to [`Store`] and holds both of its sides.
//! `embedded` and `link` are the plumbing that those sides stand on.

mod counters;
mod embedded;
mod error;
#[cfg(test)]
mod formats;
mod link;
mod records;
mod roster;
mod sessions;
mod store;
#[cfg(test)]
mod testing;

pub use counters::{Admission, Claim, Correction};
pub use error::StoreError;
pub use records::{MAX_RECORD_BYTES, Record};
pub use roster::entries::{
    Entry, Freeze, IssuedKey, Lockout, Revocation, SigningKey, ToolPin, User, VaultSecret,
};
pub use roster::snapshot::Roster;
pub use sessions::{Note, Session, SessionLimits};
pub use store::Store;
