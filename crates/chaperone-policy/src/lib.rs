//! YAML into a compiled, immutable policy.
//!
//! Rules deserialise straight into types that cannot be wrong, so the request path never parses
//! a rule. [`Config::load`] is the way in.
//!
//! - `yaml` reads a file, and `problem` says what is wrong with it.
//! - `settings` is `proxy.yaml`. `policy` joins the policy files, which hold each `agent` and
//!   `operation`; their rules have a module each, such as `guard` and `risk`.
//! - `openapi` turns a description into operations, and `routes` finds the one for a path.
//! - `candidate`, `offline` and `outline` load a config in other ways, for a trial or a command.
//! - `review`, `listing` and `cases` serve operators, and are never on a call's path.

mod agent;
mod candidate;
pub mod cases;
mod condition;
mod config;
mod data_loss;
mod glob;
mod grants;
mod guard;
mod injection;
mod listing;
mod names;
mod offline;
pub mod openapi;
mod operation;
mod outline;
mod policy;
mod policy_file;
mod problem;
mod review;
mod risk;
mod routes;
mod schema;
mod settings;
mod shadow;
mod sources;
mod units;
mod yaml;

pub use agent::{Agent, Budget, KeyHash, OnTaint, SessionRules, UserBudget, key_hash};
pub use condition::Condition;
pub use config::Config;
pub use data_loss::{DataLoss, Marker, Pattern, Patterns, Sensitivity, Volume};
pub use glob::Glob;
pub use grants::Grant;
pub use guard::{Guard, Guards, Literal, SqlRule};
pub use injection::{Injection, OnInjection, Scope};
pub use listing::Listing;
pub use names::{Names, Spelling};
pub use offline::Offline;
pub use operation::{ApprovalRule, BODY_PARAM, Operation, Reads, Returns};
pub use policy::{Lockout, Policy, Sequence};
pub use policy_file::{PolicyFile, install};
pub use problem::{Problem, Problems};
pub use review::{Advice, Concern, Posture, Warning};
pub use risk::{AnomalyRules, Band, BandAction, Fraction, Judge, Risk, RiskMode, RiskRule};
pub use routes::{Routed, Unrouted};
pub use schema::Schema;
pub use settings::admin::OperatorRole;
pub use settings::alerts::channel::{Channel, Destination, Email, Login, SmtpTls};
pub use settings::alerts::rule::{Rules, Threshold, Trigger};
pub use settings::alerts::{AlertSettings, Severity, TimeOfDay};
pub use settings::credential::{Credential, CredentialSource, OAuthClient};
pub use settings::inspection::{Classifier, ContentSafety, Inspection, Moderation, Moderator};
pub use settings::provider::IdentityProvider;
pub use settings::recording::RecordingRules;
pub use settings::redis::Redis;
pub use settings::sinks::{OtlpSink, PostgresSink, S3Sink, SinkSettings};
pub use settings::tenants::split_tenant;
pub use settings::tracing::Tracing;
pub use settings::upstream::{
    HttpVersion, McpRules, Permission, Price, Protocol, Target, Upstream, UpstreamTls,
};
pub use settings::{
    HealthCheck, Limits, ListenerTls, LocalModels, LogFormat, Network, PemFile, Settings, Webhook,
};
pub use sources::Sources;
pub use units::{Rate, Size, Span, Usd, UsdRate};
pub use yaml::{Draft, Entries, Located, OneOrMany, yaml_as_json};
