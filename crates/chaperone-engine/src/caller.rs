//! Who is calling.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use chaperone_call::KEY_PREFIX;
use chaperone_policy::{Agent, Config};
use chaperone_store::Session;
use chaperone_telemetry::Trace;

use crate::ids;
use crate::inspection::Notes;
use crate::sign_in::Proof;
use crate::tokens::{Access, SignedSession};

/// A request that has come in. It keeps the config that was in force at that moment.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub request_id: String,
    pub config: Arc<Config>,
    pub address: IpAddr,
    pub(crate) started: Instant,
    pub(crate) trace: Option<Arc<Trace>>,
}

/// An agent that has signed in. Only [`Engine::sign_in`](crate::Engine::sign_in) makes one.
#[derive(Clone)]
pub struct Caller {
    pub arrival: Arrival,
    pub agent: Arc<Agent>,
    /// The session's id, within the agent.
    pub session: String,
    /// Whom the agent acts for, if someone other than the agent has said so.
    pub user: Option<String>,
    /// The id of the issued key that it showed.
    pub(crate) key_id: Option<String>,
    pub(crate) proof: Proof,
    /// The access token that it showed, which narrows what it may do.
    pub(crate) token: Option<Box<Access>>,
    pub(crate) signed_session: Option<SignedSession>,
    pub(crate) is_dry_run: bool,
    pub(crate) memory: OnceLock<Session>,
    pub(crate) notes: Notes,
}

impl Arrival {
    /// A request id that could not stand in a header or a log as it is gets replaced.
    pub fn new(config: Arc<Config>, request_id: Option<&str>, address: IpAddr) -> Self {
        let usable = |id: &&str| {
            (1..=128).contains(&id.len())
                && id.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'@')
                && !id.contains(KEY_PREFIX)
        };
        Self {
            request_id: request_id
                .filter(usable)
                .map_or_else(|| ids::random::<12>("req_"), Into::into),
            config,
            address: address.to_canonical(),
            started: Instant::now(),
            trace: None,
        }
    }
}

impl Caller {
    pub fn config(&self) -> &Config {
        &self.arrival.config
    }

    /// Whether `shown` is just the name of its session, and so no signed session's token.
    pub fn is_session_name(&self, shown: &str) -> bool {
        self.session == ids::plain_or_hashed(shown)
    }

    pub fn request_id(&self) -> &str {
        &self.arrival.request_id
    }
}
