//! Local BERT-style models, each on a thread of its own behind a bounded queue.
//!
//! Only `network` needs candle. Without the feature `local-models` it is replaced by one that
//! cannot be loaded, so that no other crate has to know how it was built.

mod classifier;
mod error;
mod model;
mod ner;
#[cfg_attr(not(feature = "local-models"), path = "without_network.rs")]
mod network;
mod similarity;
mod windows;
mod worker;

pub use classifier::Classifier;
pub use error::{InferError, LoadError};
pub use model::{Limits, MAX_TEXT_BYTES};
pub use ner::Ner;
pub use similarity::{Likeness, Similarity};
