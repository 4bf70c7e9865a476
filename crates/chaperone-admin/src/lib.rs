//! The operators' listener, on axum.
//!
//! [`router`] is the whole API. [`serve`] puts it on a socket, and the command line calls it
//! directly when no proxy is running.

mod admin;
mod auth;
mod dashboard;
mod error;
mod feed;
mod fleet;
mod input;
mod listener;
mod origin;
mod routes;
mod search;
mod series;
mod sign_ins;
mod tenants;
mod websocket;

pub use admin::{Admin, Reload, ReloadRequest};
pub use fleet::Membership;
pub use listener::{Listener, serve};
pub use routes::router;
pub use tenants::Tenants;
