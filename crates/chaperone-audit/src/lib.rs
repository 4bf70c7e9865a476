//! The hash-chained audit log: JSON Lines, each record bound to the one before it.
//!
//! [`Audit`] is the way in. `line` is the format, `log` writes it, and `keeper` looks after the
//! files. `lines` reads from the oldest record, `history` from the newest, and `tail` as they come.

mod archive;
mod audit;
mod checkpoint;
mod closed;
mod contents;
mod error;
mod fields;
mod files;
mod history;
mod keeper;
mod line;
mod lines;
mod log;
mod recent;
mod resume;
mod snapshot;
mod succession;
mod tail;
mod verify;

pub use archive::Parcel;
pub use audit::Audit;
pub use checkpoint::{Checkpoint, PublicKey, SigningKey};
pub use error::AuditError;
pub use history::Stored;
pub use keeper::{Keeper, Keeping};
pub use line::Kind;
pub use lines::Reader;
pub use log::Receipt;
pub use snapshot::{Pinned, snapshot};
pub use tail::Tail;
pub use verify::{BadRecord, Cause, Verified, verify, verify_against};
