//! Which server has which slots. A single server or a Sentinel's primary has them all.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use redis::{Value, from_redis_value};
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::address::{Place, RedisAddress, Topology};
use super::script::SLOTS;
use super::server::{Server, Surroundings};
use crate::{Dangers, StoreError};

const LOCATE_EVERY: Duration = Duration::from_millis(250);

/// Each primary with the last slot of one of its ranges, in rising order.
type Ranges = Vec<(u16, Arc<Server>)>;

pub(crate) struct Routes {
    address: RedisAddress,
    surroundings: Surroundings,
    /// Those that the config names.
    seeds: Vec<Arc<Server>>,
    /// Those that other servers have named.
    named: Mutex<Vec<Arc<Server>>>,
    ranges: ArcSwap<Ranges>,
    /// Why there are no ranges yet.
    trouble: Mutex<String>,
}

impl Routes {
    pub fn new(address: RedisAddress, dangers: watch::Sender<Dangers>) -> Result<Self, StoreError> {
        let surroundings =
            Surroundings { runtime: Handle::current(), dangers, epoch: Arc::default() };
        let start = |client| Server::start(client, &surroundings);
        let seeds = address.seeds()?.into_iter().map(start).collect();
        let (named, ranges, trouble) = Default::default();
        Ok(Self { address, surroundings, seeds, named, ranges, trouble })
    }

    /// Rises whenever a key may have come to lie behind another connection.
    pub fn epoch(&self) -> u64 {
        self.surroundings.epoch.load(Ordering::SeqCst)
    }

    pub(super) fn server_of(&self, slot: u16) -> Result<Arc<Server>, StoreError> {
        let ranges = self.ranges.load();
        // A slot that nobody serves goes to a neighbour, which says so.
        let range = ranges.get(ranges.partition_point(|(last, _)| *last < slot)).or(ranges.last());
        let unknown = || StoreError::Redis(self.trouble.lock().clone());
        range.map(|(_, server)| Arc::clone(server)).ok_or_else(unknown)
    }

    /// The server to which `teller` has redirected a call.
    pub(super) fn follow(&self, teller: &Server, to: Place) -> Result<Arc<Server>, StoreError> {
        if self.address.topology != Topology::Cluster {
            let cause = "it is a member of a cluster; name it under `redis.cluster`";
            return Err(StoreError::RedisRefuses(cause.into()));
        }
        self.server_at(to, teller)
    }

    pub fn close(&self) {
        *self.trouble.lock() = StoreError::Closed.to_string();
        self.ranges.store(Arc::default());
    }

    pub async fn keep_locating(&self) {
        for turn in 1.. {
            tokio::time::sleep(LOCATE_EVERY).await;
            // The last routes stay: a primary can serve while no sentinel does.
            _ = self.locate(turn).await;
        }
    }

    pub async fn locate(&self, turn: usize) -> Result<(), StoreError> {
        let found = match &self.address.topology {
            Topology::Single => {
                Ok(self.seeds.iter().map(|only| (SLOTS - 1, Arc::clone(only))).collect())
            }
            Topology::Sentinel { primary } => self.ask_sentinels(primary).await,
            Topology::Cluster => self.ask_cluster(turn).await,
        };
        let ranges: Ranges = found.inspect_err(|error| {
            *self.trouble.lock() = format!("no primary is known ({error})");
        })?;
        let identities = |ranges: &Ranges| -> Vec<_> {
            ranges.iter().map(|(last, server)| (*last, Arc::as_ptr(server))).collect()
        };
        if identities(&ranges) != identities(&self.ranges.load()) {
            self.ranges.store(Arc::new(ranges));
            self.surroundings.epoch.fetch_add(1, Ordering::SeqCst);
        }
        // Those that neither a range nor a call still holds.
        self.named.lock().retain(|server| Arc::strong_count(server) > 1);
        Ok(())
    }

    /// Believes most of those that answer, as one may be cut off with an old primary.
    async fn ask_sentinels(&self, primary: &str) -> Result<Ranges, StoreError> {
        let (mut votes, mut failure) = (Vec::new(), StoreError::RedisUrl);
        for sentinel in &self.seeds {
            let mut command = redis::cmd("SENTINEL");
            command.arg("GET-MASTER-ADDR-BY-NAME").arg(primary);
            match sentinel.ask::<Option<(String, u16)>>(command).await {
                Ok(Some((host, port))) => votes.push((Place { host, port }, sentinel)),
                Ok(None) => {
                    let cause = "a sentinel watches no primary of the name in `redis.primary`";
                    failure = StoreError::RedisRefuses(cause.into());
                }
                Err(error) => failure = error,
            }
        }
        let backing = |place: &Place| votes.iter().filter(|(other, _)| other == place).count();
        let (place, teller) =
            votes.iter().max_by_key(|(place, _)| backing(place)).ok_or(failure)?;
        Ok(vec![(SLOTS - 1, self.server_at(place.clone(), teller)?)])
    }

    /// The members take turns, so that one which is cut off cannot mislead for long.
    async fn ask_cluster(&self, turn: usize) -> Result<Ranges, StoreError> {
        let members = [self.seeds.as_slice(), self.named.lock().as_slice()].concat();
        let mut failure = StoreError::Redis("the cluster serves no slot".into());
        for member in members.iter().cycle().skip(turn % members.len().max(1)).take(members.len()) {
            let mut command = redis::cmd("CLUSTER");
            command.arg("SLOTS");
            match member.ask::<Vec<Vec<Value>>>(command).await {
                Ok(rows) if rows.is_empty() => {}
                Ok(rows) => {
                    let mut ranges = Ranges::new();
                    for (last, place) in rows.into_iter().filter_map(read_range) {
                        ranges.push((last, self.server_at(place, member)?));
                    }
                    ranges.sort_by_key(|(last, _)| *last);
                    return Ok(ranges);
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn server_at(&self, place: Place, teller: &Server) -> Result<Arc<Server>, StoreError> {
        let client = self.address.client_at(place, &teller.client)?;
        let mut named = self.named.lock();
        if let Some(known) = self.seeds.iter().chain(&*named).find(|known| known.is_like(&client)) {
            return Ok(Arc::clone(known));
        }
        let server = Server::start(client, &self.surroundings);
        named.push(Arc::clone(&server));
        Ok(server)
    }
}

/// A row of `CLUSTER SLOTS` is the first slot, the last, the primary and then its replicas.
fn read_range(row: Vec<Value>) -> Option<(u16, Place)> {
    let mut row = row.into_iter().skip(1);
    let last = from_redis_value(row.next()?).ok()?;
    let mut primary = row.next()?.into_sequence().ok()?.into_iter();
    let host: Option<String> = from_redis_value(primary.next()?).ok()?;
    let port = from_redis_value(primary.next()?).ok()?;
    Some((last, Place { host: host.unwrap_or_default(), port }))
}
