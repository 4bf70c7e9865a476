//! A security proxy for AI agents.

fn main() {}
