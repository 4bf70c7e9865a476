//! REST, model APIs, MCP and SSE, to and from calls.

pub mod coding;
pub mod mcp;
pub mod model;
pub mod rest;
pub mod splice;
pub mod sse;
