//! Pure functions over text: patterns, addresses, provenance, personal data and injection.

pub mod danger;
pub mod folders;
pub mod hosts;
pub mod injection;
pub mod private;
pub mod recall;
pub mod sql;
