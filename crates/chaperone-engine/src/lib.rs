//! The pipeline that judges every call. It knows no HTTP.
//!
//! A call goes one way: [`Engine::sign_in`] gives a [`Caller`], [`Engine::judge`] gives a
//! [`Permit`] or a verdict that refuses, [`Engine::remember`] takes what the backend answered,
//! and [`Engine::finish`] settles and records the outcome.

mod addresses;
mod alert;
mod approvals;
mod baseline;
mod caller;
mod candidate;
mod case;
mod claims;
mod controls;
mod credentials;
mod dangers;
mod dry_run;
mod engine;
mod erasure;
mod fetched;
mod freeze;
mod history;
mod ids;
mod inspection;
mod keys;
mod memory;
mod monitoring;
mod permit;
mod pipeline;
mod providers;
mod pulse;
mod record;
mod recording;
mod replay;
mod ruling;
mod shadow;
mod sign_in;
mod stats;
mod steering;
mod succession;
mod tokens;
mod tools;
mod traffic;
mod users;
mod vault;

pub use addresses::{AddressReport, Health};
pub use alert::Alert;
pub use approvals::{Approval, ApprovalStatus};
pub use caller::{Arrival, Caller};
pub use candidate::CandidateStatus;
pub use case::Purpose;
pub use controls::budget::BudgetUse;
pub use credentials::{Lease, Scrubber};
pub use dry_run::DryRun;
pub use engine::Engine;
pub use erasure::{logged_user, user_digest};
pub use freeze::ALL_AGENTS;
pub use history::{KeptFile, KeptPolicy, PolicyVersion, Rollback};
pub use inspection::ResultInspection;
pub use keys::NewKey;
pub use memory::Reading;
pub use permit::{BudgetLeft, Outcome, Permit};
pub use pulse::{Beat, Latencies};
pub use recording::{Entries, Recording, RecordingError, RecordingStatus};
pub use replay::{Change, Compared, Comparison, Fit, Replay};
pub use ruling::{Fate, Ruling};
pub use shadow::ShadowStatus;
pub use sign_in::Presented;
pub use stats::{Totals, block_rate};
pub use steering::{Operator, SteeringError};
pub use succession::{Asked, Topic};
pub use tokens::{AccessToken, SessionRequest, SessionToken, SigningKeyEntry};
pub use tools::{Handle, McpCall, PinnedTool, Tool, could_steer};
pub use traffic::{Entry, Event, RecordedCall};
pub use users::NewUser;
pub use vault::VaultEntry;
