//! The pipeline that judges every call. It knows no HTTP.
//!
//! A call goes one way: [`Engine::sign_in`] gives a [`Caller`], [`Engine::judge`] gives a
//! [`Permit`] or a verdict that refuses, [`Engine::remember`] takes what the backend answered,
//! and [`Engine::finish`] settles and records the outcome.
//!
//! Beside that way stand `steering`, for what operators change, `monitoring`, for what they see,
//! and `traffic`, for the copies of calls that are recorded and replayed.

mod approvals;
mod baseline;
mod caller;
mod case;
mod claims;
mod controls;
mod credentials;
mod dry_run;
mod engine;
mod fetched;
mod ids;
mod inspection;
mod memory;
mod monitoring;
mod permit;
mod pipeline;
mod record;
mod scratch;
mod shadow;
mod sign_in;
mod steering;
mod succession;
mod tokens;
mod tools;
mod traffic;
mod vault;

pub use approvals::{Approval, ApprovalStatus};
pub use caller::{Arrival, Caller};
pub use case::Purpose;
pub use controls::budget::BudgetUse;
pub use credentials::{Lease, Scrubber};
pub use dry_run::DryRun;
pub use engine::Engine;
pub use inspection::ResultInspection;
pub use memory::Reading;
pub use monitoring::addresses::{AddressReport, Health};
pub use monitoring::alert::Alert;
pub use monitoring::pulse::{Beat, Latencies};
pub use monitoring::stats::{Totals, block_rate};
pub use permit::{BudgetLeft, Outcome, Permit};
pub use scratch::Scratch;
pub use shadow::ShadowStatus;
pub use sign_in::Presented;
pub use steering::erasure::{logged_user, user_digest};
pub use steering::freeze::ALL_AGENTS;
pub use steering::history::{KeptFile, KeptPolicy, PolicyVersion, Rollback};
pub use steering::keys::NewKey;
pub use steering::users::NewUser;
pub use steering::{Operator, SteeringError};
pub use succession::{Asked, Topic};
pub use tokens::{AccessToken, SessionRequest, SessionToken, SigningKeyEntry};
pub use tools::{Handle, McpCall, PinnedTool, Tool, could_steer};
pub use traffic::candidate::CandidateStatus;
pub use traffic::recording::{Entries, Recording, RecordingError, RecordingStatus};
pub use traffic::replay::{Change, Compared, Comparison, Fit, Replay};
pub use traffic::ruling::{Fate, Ruling};
pub use traffic::{Entry, Event, RecordedCall};
pub use vault::VaultEntry;
