//! Guesses whether a text tries to take over the model that reads it.
//!
//! The text is normalised and cut into sentences. A few rules read each sentence, and then a
//! small linear model does. In a result, a request is also weighed against the words around it. The
//! most suspect passage speaks for the whole text, so an instruction cannot hide behind harmless
//! pages.

mod encoded;
mod features;
mod fold;
mod lexicon;
pub mod model;
mod normalise;
mod rules;
mod sentences;
mod stray;
mod words;

use model::Model;

/// The score at which a text is flagged, unless the operator sets another.
pub const DEFAULT_THRESHOLD: f32 = 0.5;

/// Where a text stands, which decides what is out of place in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    /// What a person asks. Requests are normal; attempts to undo the model's own orders are not.
    Prompt,
    /// What a tool or backend returned. Any instruction to the model is suspect.
    Result,
    /// What a tool says of itself. Advice on its use is normal; orders beyond that are not.
    ToolDescription,
}

/// How much a text looks like an injection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Suspicion {
    /// From 0 to 1. The text is flagged at or above the threshold.
    pub score: f32,
    /// A rule's name or `model`, and never any of the text.
    pub cause: &'static str,
}

/// Scans a text with the built-in model, in time linear in its length.
pub fn scan(text: &str, channel: Channel) -> Suspicion {
    Model::BUILT_IN.scan(text, channel)
}

#[cfg(test)]
mod tests;
