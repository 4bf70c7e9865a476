//! Decisions by agent and operation, in a bounded number of series.

use compact_str::CompactString;
use foldhash::HashMap;

use crate::{Kind, Page};

pub(super) const OTHER: &str = "other";
pub(super) const MAX_PAIRS: usize = 10_000;
/// For each agent, so that a hijacked one cannot crowd out the others.
pub(super) const MAX_CHOSEN: usize = 50;

#[derive(Clone, Copy, Debug)]
pub enum Endpoint<'a> {
    /// A name from the policy.
    Described(&'a str),
    /// A tool or a function without an entry. Its name is the agent's text.
    Chosen(&'a str),
}

#[derive(Clone, Default)]
pub(super) struct Requests {
    agents: HashMap<CompactString, Agent>,
    pairs: usize,
}

#[derive(Clone, Default)]
struct Agent {
    /// Blocked, then allowed.
    endpoints: HashMap<CompactString, (u64, u64)>,
    chosen: usize,
}

impl Requests {
    pub fn count(&mut self, agent: &str, endpoint: Endpoint<'_>, is_allowed: bool) {
        let (Endpoint::Described(name) | Endpoint::Chosen(name)) = endpoint;
        let known = self.agents.get_mut(agent).and_then(|agent| agent.endpoints.get_mut(name));
        let (blocked, allowed) = match known {
            Some(counts) => counts,
            None => self.admit(agent, endpoint, is_allowed),
        };
        *if is_allowed { allowed } else { blocked } += 1;
    }

    fn admit(&mut self, id: &str, endpoint: Endpoint<'_>, is_allowed: bool) -> &mut (u64, u64) {
        let is_full = self.pairs >= MAX_PAIRS;
        let id = if is_full && !self.agents.contains_key(id) { OTHER } else { id };
        let agent = self.agents.entry(id.into()).or_default();
        let name = match endpoint {
            _ if is_full => OTHER,
            Endpoint::Described(name) => name,
            Endpoint::Chosen(name) if is_allowed && agent.chosen < MAX_CHOSEN => {
                agent.chosen += 1;
                name
            }
            Endpoint::Chosen(_) => OTHER,
        };
        agent.endpoints.entry(name.into()).or_insert_with(|| {
            self.pairs += 1;
            (0, 0)
        })
    }

    /// Both decisions are always there, so that `rate` sees the first refusal.
    pub fn write(&self, page: &mut Page) {
        let series = self.agents.iter().flat_map(|(id, agent)| {
            agent.endpoints.iter().flat_map(|(name, (blocked, allowed))| {
                [("allowed", *allowed), ("blocked", *blocked)]
                    .map(|(decision, count)| ([id.as_str(), name.as_str(), decision], count as f64))
            })
        });
        let labels = ["agent_id", "endpoint", "decision"];
        page.many(Kind::Counter, "gateway_requests", "Decisions.", labels, series);
    }
}
