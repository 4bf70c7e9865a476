//! Shared state behind one interface: embedded or Redis.
