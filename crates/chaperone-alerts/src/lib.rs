//! Tells operators when something needs a look.
//!
//! A [`Watch`] turns readings into [`Notice`]s, and [`Delivery`] takes each to its channels.

mod channels;
mod delivery;
mod notice;
mod reading;
mod repeats;
mod rules;
mod summary;

pub use channels::{SendError, signed_post};
pub use delivery::Delivery;
pub use notice::Notice;
pub use reading::Reading;
pub use rules::Watch;
