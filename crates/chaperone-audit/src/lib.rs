//! The hash-chained audit log: JSON Lines, each record bound to the one before it.

mod audit;
mod error;
mod fields;
mod files;
mod history;
mod line;
mod log;
mod recent;
mod resume;
mod tail;
mod verify;

pub use audit::Audit;
pub use error::AuditError;
pub use history::Stored;
pub use line::Kind;
pub use log::Receipt;
pub use tail::Tail;
pub use verify::{BadRecord, Cause, Verified, verify};
