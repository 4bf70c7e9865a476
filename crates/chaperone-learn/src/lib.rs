//! From recorded traffic to the least policy that fits it.
//!
//! The traffic is read twice: [`Paths`] finds the templates of the paths that nothing describes,
//! and a [`Learner`] then gathers what each operation was given. The proposal is the present
//! policy with that written into it.
//!
//! All that it copies from the traffic is names, and a few words of fields such as `status`.

mod bounds;
mod fields;
mod learner;
mod paths;
mod proposal;
mod words;

pub use learner::{Learner, LeftOut};
pub use paths::Paths;
pub use proposal::{Granted, Proposal, UnusedGrant};
