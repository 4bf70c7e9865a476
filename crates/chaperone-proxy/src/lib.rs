//! The agents' listener, on Pingora.
