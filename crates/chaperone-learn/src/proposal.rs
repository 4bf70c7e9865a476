//! The present policy, with what was learned written into it.

use std::collections::{BTreeMap, BTreeSet};

use chaperone_policy::{Agent, Draft, Operation, Problem};
use rust_decimal::Decimal;
use serde::Serialize;

use crate::bounds::Peak;
use crate::learner::{Habits, Target, Usage};
use crate::{Learner, LeftOut};

#[derive(Debug, Serialize)]
pub struct Proposal {
    /// A whole policy, as YAML.
    #[serde(skip)]
    pub policy: String,
    /// Those that it was learned from.
    pub calls: u64,
    pub grants: Vec<Granted>,
    pub unused_grants: Vec<UnusedGrant>,
    /// They made no recorded call, so they are left as they were.
    pub idle_agents: Vec<String>,
    pub left_out: Vec<LeftOut>,
}

#[derive(Debug, Serialize)]
pub struct Granted {
    pub agent_id: String,
    pub operation: String,
    /// The route, if the operation is new too.
    pub route: Option<String>,
    pub calls: u64,
    /// Whether the agent has no grant for it now.
    pub is_new: bool,
}

#[derive(Debug, Serialize)]
pub struct UnusedGrant {
    pub agent_id: String,
    pub grant: String,
    /// As `file:line`.
    pub source: String,
}

/// What an operation is called in the proposal.
struct Named {
    name: String,
    route: Option<String>,
    path_params: Vec<String>,
}

impl Learner {
    pub fn propose(self) -> Result<Proposal, Problem> {
        let (present, names) = (Draft::of(&self.config.files)?, self.names());
        let mut draft = present.clone();
        for ((target, usage), named) in self.operations.iter().zip(names.values()) {
            self.describe(target, usage, named, &mut draft);
        }
        let (mut grants, mut unused_grants, mut idle_agents) = (Vec::new(), Vec::new(), Vec::new());
        let mut agents: Vec<_> = self.config.policy.agents().collect();
        agents.sort_by_key(|agent| &agent.id);
        for agent in agents {
            let habits = self.agents.get(&agent.id);
            unused_grants.extend(unused(agent, habits));
            match habits {
                Some(habits) => grants.extend(grant(agent, habits, &names, &present, &mut draft)),
                None => idle_agents.push(agent.id.clone()),
            }
        }
        let left_out = self.left_out.into_values().collect();
        let policy = draft.to_string();
        Ok(Proposal { policy, calls: self.calls, grants, unused_grants, idle_agents, left_out })
    }

    fn names(&self) -> BTreeMap<&Target, Named> {
        let (mut names, mut taken) = (BTreeMap::new(), BTreeSet::new());
        for (target, usage) in &self.operations {
            let named = match target {
                Target::Described(name) => {
                    let known = self.config.operation(name).unwrap_or_default();
                    let path_params = known.path_params().map(Into::into).collect();
                    Named { name: name.clone(), route: None, path_params }
                }
                Target::New(template) => {
                    let stem = format!("{}.{}", template.upstream, template.name());
                    let numbered = (2..).map(|number| format!("{stem}_{number}"));
                    let is_free = |name: &String| {
                        self.config.operation(name).is_none() && taken.insert(name.clone())
                    };
                    let name = [stem.clone()].into_iter().chain(numbered).find(is_free);
                    let path_params = template.param_names(|name| usage.fields.resembles(name));
                    let route = Some(template.route(&path_params));
                    Named { name: name.unwrap_or_default(), route, path_params }
                }
            };
            names.insert(target, named);
        }
        names
    }

    /// Adds a route, a schema and a rate where the operation has none. No written rule goes.
    fn describe(&self, target: &Target, usage: &Usage, named: &Named, draft: &mut Draft) {
        let known = self.config.operation(&named.name).unwrap_or_default();
        let entry = draft.entry("operations").entry(&named.name);
        entry.remove("shadow");
        if let Some(route) = &named.route {
            *entry.entry("match") = Draft::text(route);
        }
        if let Some(mut schema) = schema(&known, usage) {
            for (name, field) in named.path_params.iter().zip(&usage.in_path) {
                *schema.entry("properties").entry(name) = field.schema(name);
            }
            *entry.entry("schema") = schema;
        }
        let paces = self.agents.values().filter_map(|habits| habits.paces.get(target));
        if let Some(limit) = paces.filter_map(Peak::limit).max().filter(|_| known.rate.is_empty()) {
            *entry.entry("rate") = Draft::plain(format!("{limit}/1m"));
        }
    }
}

fn schema(operation: &Operation, usage: &Usage) -> Option<Draft> {
    let has_raw_body = operation.raw_body || usage.has_raw_body;
    match &operation.described {
        _ if operation.schema.is_some() || operation.is_model_request() || has_raw_body => None,
        Some(described) => usage.fields.narrowing(&described.field_names(), described.is_open()),
        None => usage.fields.schema(),
    }
}

/// Gives the agent a grant for each operation that it used, in place of all that it had.
fn grant(
    agent: &Agent,
    habits: &Habits,
    names: &BTreeMap<&Target, Named>,
    present: &Draft,
    draft: &mut Draft,
) -> Vec<Granted> {
    let (written, mut allow, mut granted) =
        (written_grants(agent, present), Vec::new(), Vec::new());
    for ((target, place), usage) in &habits.uses {
        let Some(named) = names.get(target) else { continue };
        let kept = place.and_then(|place| written.get(place)?.get("guards"));
        let guards = tightened(kept.cloned().unwrap_or(Draft::EMPTY), usage, named);
        let operation = Draft::text(&named.name);
        allow.push(match guards == Draft::EMPTY {
            true => operation,
            false => Draft::Map(vec![("operation".into(), operation), ("guards".into(), guards)]),
        });
        granted.push(Granted {
            agent_id: agent.id.clone(),
            operation: named.name.clone(),
            route: named.route.clone(),
            calls: usage.calls,
            is_new: place.is_none(),
        });
    }
    let entry = draft.entry("agents").entry(&agent.id);
    ["shadow", "roles", "allow"].into_iter().for_each(|key| entry.remove(key));
    if let Some(limit) = habits.pace.limit().filter(|_| agent.rate.is_empty()) {
        *entry.entry("rate") = Draft::plain(format!("{limit}/1m"));
    }
    *entry.entry("allow") = Draft::List(allow);
    granted
}

/// In the order of [`Agent::grants`]: its own, then those of each role.
fn written_grants<'a>(agent: &Agent, present: &'a Draft) -> Vec<&'a Draft> {
    let allowed = |section: &str, name: &str| present.get(section)?.get(name)?.get("allow");
    let of_roles = agent.roles().iter().filter_map(|role| allowed("roles", role));
    allowed("agents", &agent.id).into_iter().chain(of_roles).flat_map(Draft::items).collect()
}

/// The written guards, with each learned limit that they lack or that is tighter than theirs.
fn tightened(mut guards: Draft, usage: &Usage, named: &Named) -> Draft {
    let mut learned = Vec::new();
    if !usage.has_raw_body {
        usage.fields.add_guards("", &mut learned);
        for (name, field) in named.path_params.iter().zip(&usage.in_path) {
            field.add_guards(name, name.clone(), &mut learned);
        }
    }
    // A number in a path names a thing, whatever the parameter is called.
    learned.retain(|(path, guard)| !named.path_params.contains(path) || guard.get("max").is_none());
    let number = |limit: &Draft| limit.as_str()?.parse::<Decimal>().ok();
    for (path, guard) in learned {
        let Draft::Map(limits) = guard else { continue };
        let own = guards.entry(&path);
        for (key, limit) in limits {
            let is_tighter = |written| match number(written).zip(number(&limit)) {
                Some((written, learned)) if key == "min" => learned > written,
                Some((written, learned)) => learned < written,
                None => false,
            };
            if own.get(&key).is_none_or(is_tighter) {
                *own.entry(&key) = limit;
            }
        }
    }
    guards
}

fn unused(agent: &Agent, habits: Option<&Habits>) -> Vec<UnusedGrant> {
    let uses = habits.into_iter().flat_map(|habits| habits.uses.keys());
    let used: BTreeSet<_> = uses.filter_map(|(_, place)| *place).collect();
    let idle = agent.grants().enumerate().filter(|(place, _)| !used.contains(place));
    idle.map(|(_, grant)| UnusedGrant {
        agent_id: agent.id.clone(),
        grant: grant.operation.to_string(),
        source: grant.source.to_string(),
    })
    .collect()
}
