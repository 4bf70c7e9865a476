//! The APIs of model providers, passed through in their own formats.
//!
//! Each dialect has a folder that reads its conversation and its usage, and filters the function
//! calls in its answers. The files beside them are what the dialects share.

mod answer;
mod array;
mod chat;
mod fields;
mod function;
mod gemini;
mod held;
mod history;
mod messages;
mod request;
mod responses;
mod route;
mod stream;
mod texts;
mod tokens;
mod usage;

pub use answer::{AnswerError, read_answer};
pub use function::{Judge, Proposal};
pub use request::{Request, Terms};
pub use route::{Api, Provider, Route};
pub use stream::{Framing, Stream};
pub use tokens::{InputSize, count_input};
pub use usage::{Meter, Usage};

#[cfg(test)]
mod tests;
