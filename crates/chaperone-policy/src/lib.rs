//! YAML into a compiled, immutable policy.
