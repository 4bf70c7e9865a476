//! The controls, one file each. `pipeline.rs` gives their order.

pub(crate) mod approval;
pub(crate) mod budget;
pub(crate) mod content;
pub(crate) mod guards;
pub(crate) mod identity;
pub(crate) mod rate;
pub(crate) mod risk;
pub(crate) mod schema;
pub(crate) mod taint;
