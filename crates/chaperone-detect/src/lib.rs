//! Pure functions over text: patterns, addresses, provenance, personal data and injection.

pub mod danger;
pub mod document;
pub mod folders;
pub mod hosts;
pub mod html;
pub mod injection;
pub mod private;
pub mod recall;
pub mod redact;
pub mod sql;
