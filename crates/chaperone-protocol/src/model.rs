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
mod instructions;
mod mask;
mod messages;
mod request;
mod reservation;
mod responses;
mod route;
mod stream;
mod texts;
mod tokens;
mod usage;

pub use answer::{AnswerError, Rules, read_answer};
pub use function::{Judge, Proposal};
pub use request::{Request, Terms};
pub use reservation::Reservation;
pub use route::{Api, Provider, Route};
pub use stream::{Framing, Stream};
pub use tokens::count_input;
pub use usage::Meter;
use usage::Usage;

#[cfg(test)]
mod tests;
