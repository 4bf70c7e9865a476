//! Copies of the audit log: PostgreSQL, OTLP logs and archives.
//!
//! No call waits for a sink. Each is fed from the log's files by a task of its own, which keeps a
//! cursor and moves it only when the sink has answered.

mod archive;
mod erase;
mod error;
mod feed;
mod follow;
mod http;
mod otlp;
mod postgres;
mod record;
mod sinks;
mod state;
mod status;

pub use erase::Erased;
pub use error::SinkError;
pub use postgres::{FleetPage, FleetSearch};
pub use sinks::{Feeding, Sinks};
pub use state::outlives_restore;
pub use status::Status;
