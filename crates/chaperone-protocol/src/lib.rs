//! REST, model APIs, MCP and SSE, to and from calls.
