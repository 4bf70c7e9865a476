//! Shows each agent's baseline what the agent does, and reports what that finds.

use std::hash::BuildHasher;
use std::sync::Arc;

use arc_swap::ArcSwap;
use chaperone_call::{Anomaly, Control, Refusal, Timestamp};
use chaperone_policy::{Agent, AnomalyRules, Operation, RiskMode, key_hash};
use foldhash::HashMap;
use foldhash::fast::FixedState;
use parking_lot::Mutex;

use super::{Anomalies, Baseline, Seen};
use crate::{Alert, Arrival, Caller, Engine, Outcome, Presented};

/// Has the failed sign-ins that name no agent. No agent can have this name.
const NOBODY: &str = "@nobody";
/// An agent's first call copies one shard.
const SHARDS: usize = 32;

type Shared = Arc<Mutex<Baseline>>;

/// Finding a baseline takes no lock, and each has a lock of its own.
#[derive(Default)]
pub(crate) struct Baselines([ArcSwap<HashMap<String, Shared>>; SHARDS]);

impl Baselines {
    pub fn with<T>(&self, agent: &str, work: impl FnOnce(&mut Baseline) -> T) -> T {
        let shard = self.shard(agent);
        loop {
            if let Some(baseline) = shard.load().get(agent) {
                return work(&mut baseline.lock());
            }
            shard.rcu(|known| {
                let mut known = HashMap::clone(known);
                known.entry(agent.into()).or_default();
                known
            });
        }
    }

    pub(super) fn all(&self) -> Vec<(String, Shared)> {
        self.0.iter().flat_map(|shard| HashMap::clone(&shard.load())).collect()
    }

    pub(super) fn remove(&self, agent: &str) {
        self.shard(agent).rcu(|known| {
            let mut known = HashMap::clone(known);
            known.remove(agent);
            known
        });
    }

    #[expect(clippy::indexing_slicing, reason = "the index is a remainder of the length")]
    fn shard(&self, agent: &str) -> &ArcSwap<HashMap<String, Shared>> {
        &self.0[FixedState::default().hash_one(agent) as usize % SHARDS]
    }
}

impl Engine {
    /// The anomalies of this call, and those that still count against the agent.
    pub(crate) fn watch_call(&self, caller: &Caller, seen: Seen<'_>) -> Anomalies {
        let mut lingering = Anomalies::default();
        let found = self.watch(&caller.arrival, Some(&caller.agent), |baseline, rules, now| {
            lingering = unignored(baseline.lingering(now), rules);
            baseline.call(seen, rules, now)
        });
        found.and(lingering)
    }

    /// Only those that still count. It teaches the baseline nothing.
    pub(crate) fn lingering_anomalies(&self, agent: &Agent, rules: &AnomalyRules) -> Anomalies {
        let now = self.clock.now();
        let known = self.baselines.shard(&agent.id).load();
        let found = known.get(&agent.id).map(|baseline| baseline.lock().lingering(now));
        unignored(found.unwrap_or_default(), rules)
    }

    /// An error says nothing of how large results usually are.
    pub(crate) fn watch_result(
        &self,
        caller: &Caller,
        of: &Operation,
        outcome: &Outcome,
    ) -> Anomalies {
        if !matches!(outcome.status, Some(200..300)) {
            return Anomalies::default();
        }
        self.watch(&caller.arrival, Some(&caller.agent), |baseline, rules, now| {
            baseline.result(&of.name, outcome.result_bytes, rules, now)
        })
    }

    /// Probing is asking for what the policy does not give. Being frozen or too fast is not.
    pub(crate) fn watch_refusal(&self, caller: &Caller, refusal: &Refusal) -> Anomalies {
        let is_probe = match refusal.control {
            Control::SchemaValidation | Control::ParameterGuards => refusal.status == 403,
            Control::AgentIdentity => self.check_not_frozen(&caller.agent).is_ok(),
            _ => false,
        };
        if !is_probe {
            return Anomalies::default();
        }
        self.watch(&caller.arrival, Some(&caller.agent), Baseline::refusal)
    }

    /// The failure is that of the agent whose key was shown, or else whose name was claimed.
    pub(crate) fn watch_failed_sign_in(&self, arrival: &Arrival, presented: &Presented<'_>) {
        let policy = &arrival.config.policy;
        let holder = presented.key.and_then(|key| Some(policy.agent_with_key(&key_hash(key))?.0));
        let agent = holder.or_else(|| policy.agent(presented.agent_id?));
        self.watch(arrival, agent.map(Arc::as_ref), |baseline, rules, now| {
            baseline.failed_sign_in(arrival.address, rules, now)
        });
    }

    fn watch(
        &self,
        arrival: &Arrival,
        agent: Option<&Agent>,
        look: impl FnOnce(&mut Baseline, &AnomalyRules, Timestamp) -> Anomalies,
    ) -> Anomalies {
        let risk = arrival.config.policy.risk(agent);
        if risk.mode == RiskMode::Off {
            return Anomalies::default();
        }
        let (agent_id, now) = (agent.map(|agent| agent.id.as_str()), self.clock.now());
        let (found, news) = self.baselines.with(agent_id.unwrap_or(NOBODY), |baseline| {
            let found = unignored(look(baseline, &risk.anomalies, now), &risk.anomalies);
            (found, baseline.news(found, now))
        });
        for anomaly in news.iter() {
            self.stats.count_anomaly(anomaly);
            let request_id = Some(arrival.request_id.as_str());
            self.alert(&Alert { name: anomaly.name(), agent_id, request_id, reason: why(anomaly) });
        }
        found
    }
}

fn unignored(found: Anomalies, rules: &AnomalyRules) -> Anomalies {
    found.iter().filter(|anomaly| !rules.ignore.contains(anomaly)).collect()
}

fn why(anomaly: Anomaly) -> &'static str {
    match anomaly {
        Anomaly::RapidUse => "far more calls in a minute than usual",
        Anomaly::UnusualCombination => "two operations in a row that have never come together",
        Anomaly::OffHours => "a call at an hour at which the agent has never been active",
        Anomaly::FailedSignIns => "far more failed sign-ins in a minute than usual",
        Anomaly::LargeTransfer => "params or a result far larger than usual for the operation",
        Anomaly::Probing => "far more calls in a minute than usual that the policy does not allow",
    }
}
