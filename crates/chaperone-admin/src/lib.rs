//! The operators' listener, on axum.
//!
//! [`router`] is the whole API. [`serve`] puts it on a socket, and the command line calls it
//! directly when no proxy is running.

mod admin;
mod auth;
mod error;
mod input;
mod listener;
mod routes;

pub use admin::{Admin, Reload, ReloadRequest};
pub use listener::serve;
pub use routes::router;
