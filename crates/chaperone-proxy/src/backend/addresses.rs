//! Which of an upstream's addresses gets a call, and the checks of their health.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use chaperone_engine::Health;
use chaperone_policy::{HealthCheck, Problem, Upstream};
use futures::future::join_all;
use http::{HeaderValue, Method, header};
use pingora_http::RequestHeader;
use tokio::time::timeout;
use url::Url;

use super::Link;
use super::connect::{Destination, Open};
use crate::failure::Failure;

/// Each can take `connect_timeout`, so a call does not try a long list to its end.
const MAX_TRIES: usize = 3;

pub(super) struct Address {
    pub destination: Destination,
    pub host: HeaderValue,
    pub health: Arc<Health>,
}

pub(super) struct Addresses {
    all: Vec<Arc<Address>>,
    turn: AtomicUsize,
}

/// Where a call would rather go.
#[derive(Clone, Default)]
pub(crate) enum Affinity {
    /// To each healthy address in turn.
    #[default]
    None,
    /// To the same healthy address as this agent's other calls, from whichever node.
    Agent(String),
    /// To the address that holds its session, for as long as that takes connections.
    Address(String),
}

impl Addresses {
    pub fn new(upstream: &Upstream, urls: &[Url]) -> Result<Self, Problem> {
        let failures = upstream.health.clone().unwrap_or_default().failures;
        let address = |url: &Url| {
            let invalid = |_| Problem::new(&upstream.source, "the URL's host is not valid");
            Ok(Arc::new(Address {
                destination: Destination::new(upstream, url)?,
                host: url.authority().parse().map_err(invalid)?,
                health: Health::new(&upstream.name, url.origin().ascii_serialization(), failures),
            }))
        };
        Ok(Self { all: urls.iter().map(address).collect::<Result<_, Problem>>()?, turn: 0.into() })
    }

    pub fn health(&self) -> impl Iterator<Item = Arc<Health>> {
        self.all.iter().map(|address| address.health.clone())
    }

    /// Nothing of the call has been sent yet, so it is safe to go on to another address.
    pub async fn open(&self, affinity: &Affinity) -> Result<(&Arc<Address>, Open), Failure> {
        let several;
        let in_order = match self.all.as_slice() {
            [only] => &[only],
            _ => {
                several = self.in_order(affinity);
                several.as_slice()
            }
        };
        let mut failure = Failure::Unreachable("it has no address");
        for address in in_order.iter().take(MAX_TRIES) {
            match address.destination.open().await {
                Ok(open) => return Ok((address, open)),
                Err(unreachable) => failure = unreachable,
            }
            address.health.note_call(false);
        }
        Err(failure)
    }

    /// Those that are down come last: if all are, the checks may be wrong.
    fn in_order(&self, affinity: &Affinity) -> Vec<&Arc<Address>> {
        let (mut order, down): (Vec<_>, Vec<_>) = self.all.iter().partition(|a| a.health.is_up());
        let turn = self.turn.fetch_add(1, Relaxed).checked_rem(order.len()).unwrap_or(0);
        order.rotate_left(turn);
        order.extend(down);
        match affinity {
            Affinity::None => {}
            // Ranked by a hash, so that the loss of one address moves no other's agents.
            Affinity::Agent(agent) => order.sort_by_cached_key(|address| {
                let pair = [agent, " ", address.health.address()].concat();
                (!address.health.is_up(), *blake3::hash(pair.as_bytes()).as_bytes())
            }),
            Affinity::Address(own) => order.sort_by_key(|address| address.health.address() != own),
        }
        order
    }
}

impl Link {
    /// Checks its addresses until a reload has replaced it.
    pub fn keep_checking(self: &Arc<Self>) {
        if let Some(check) = self.upstream.health.clone() {
            tokio::spawn(keep_checking(Arc::downgrade(self), check));
        }
    }

    /// On a new connection, as a pooled one says nothing of whether the backend takes more.
    async fn passes(self: &Arc<Self>, address: &Arc<Address>, path: Option<&str>) -> Option<bool> {
        let open = address.destination.connect().await.ok()?;
        let Some(path) = path else { return Some(true) };
        let mut head = RequestHeader::build(Method::GET, path.as_bytes(), None).ok()?;
        head.insert_header(header::USER_AGENT, "chaperone-health").ok()?;
        let answer = self.exchange(address, open, head, &Bytes::new()).await.ok()?;
        Some(answer.status().is_success())
    }
}

async fn keep_checking(link: Weak<Link>, check: HealthCheck) {
    while let Some(link) = link.upgrade() {
        join_all(link.addresses.all.iter().map(|address| async {
            let passed = timeout(check.timeout.0, link.passes(address, check.path.as_deref()));
            address.health.note_check(passed.await == Ok(Some(true)));
        }))
        .await;
        drop(link);
        tokio::time::sleep(check.every.0).await;
    }
}
