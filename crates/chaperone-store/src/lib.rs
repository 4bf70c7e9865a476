//! Shared state behind one interface: embedded or Redis.
//!
//! Each kind of state has a module that adds its methods to [`Store`] and holds both of its sides.
//! `embedded`, `remote` and `link` are the plumbing that those sides stand on.

mod counters;
pub mod disk;
mod embedded;
mod error;
mod feeds;
#[cfg(test)]
mod formats;
mod link;
mod node;
mod records;
mod remote;
mod roster;
mod sessions;
mod store;
mod succession;
#[cfg(test)]
mod testing;

pub use chaperone_call::SessionLimits;
pub use counters::{Admission, Claim, Correction};
pub use embedded::copy::copy_embedded;
pub use error::StoreError;
pub use feeds::{Feed, Posts};
pub use link::address::{RedisAddress, Topology};
pub use records::{MAX_RECORD_BYTES, Record};
pub use remote::Dangers;
pub use roster::entries::{
    Entry, Erasure, Freeze, IssuedKey, Lockout, Revocation, SigningKey, ToolPin, User, VaultSecret,
};
pub use roster::saved::SavedEntry;
pub use roster::snapshot::Roster;
pub use sessions::{Note, Session};
pub use store::Store;
