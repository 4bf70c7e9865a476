//! The agents' listener, on Pingora's HTTP sessions and connector.
//!
//! Pingora's stock proxy hooks send a request's head upstream before its body has been judged,
//! so the way of a call is laid out here instead: `server` accepts, `connection` reads requests,
//! `dispatch` signs the agent in and picks a protocol, and `rest` shows the rest of the way.

mod backend;
mod connection;
mod dispatch;
mod exchange;
mod failure;
mod gateway;
mod mcp;
mod model;
mod relay;
mod rest;
mod results;
mod room;
mod server;
mod socket;
mod tenants;
mod tls;
mod wiring;

pub use server::{Proxy, StartError};
pub use tenants::{Tenant, Tenants};
pub use wiring::Wiring;

/// The variables that a local MCP server inherits. Package runners need the first two.
pub const INHERITED: [&str; 4] = ["PATH", "HOME", "LANG", "TMPDIR"];
