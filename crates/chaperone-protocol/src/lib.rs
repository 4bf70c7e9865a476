//! REST, model APIs, MCP and SSE, to and from calls.

pub mod mcp;
pub mod model;
pub mod splice;
pub mod sse;
