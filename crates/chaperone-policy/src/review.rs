//! What is valid, and yet probably not what the operator wants.

mod grants;
mod idle;
mod mistakes;
mod posture;

use chaperone_call::RuleSource;
use serde::{Deserialize, Serialize};

use crate::{Agent, Config, Problem};
pub(crate) use mistakes::{check_origin, check_ports};
pub use posture::{Advice, Posture};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub concern: Concern,
    pub problem: Problem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Concern {
    UnguardedAction,
    UnlimitedAction,
    Shadow,
    Wildcard,
    RuleOfTwo,
    NoOwner,
    PlainKey,
    IdleRule,
    /// Of an OpenAPI file.
    Description,
    /// Worth knowing, with nothing to mend in these files.
    Note,
}

#[derive(Default)]
struct Warnings(Vec<Warning>);

impl Warnings {
    fn add(&mut self, concern: Concern, source: &RuleSource, message: impl Into<String>) {
        self.0.push(Warning { concern, problem: Problem::new(source, message) });
    }
}

impl Config {
    /// In the order of the files.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut found = Warnings::default();
        let mut agents: Vec<&Agent> = self.policy.agents().map(AsRef::as_ref).collect();
        agents.sort_by_key(|agent| &agent.id);
        agents.iter().for_each(|agent| review_agent(agent, &mut found));
        for operation in self.policy.operations().filter(|operation| operation.shadow) {
            let cause = format!("shadow mode is on for {}, {SHADOW}", operation.name);
            operation.source.iter().for_each(|source| found.add(Concern::Shadow, source, &cause));
        }
        let described = self.description_warnings().into_iter();
        found.0.extend(described.map(|problem| Warning { concern: Concern::Description, problem }));
        let broken = self.candidate.iter().filter_map(|loaded| loaded.as_ref().err());
        for Problem { source, message } in broken.flat_map(|problems| &problems.0) {
            found.add(Concern::Note, source, format!("the candidate is not run: {message}"));
        }
        grants::review(self, &agents, &mut found);
        idle::review(self, &agents, &mut found);
        let place = |it: &Problem| (it.source.file.clone(), it.source.line, it.message.clone());
        found.0.sort_by_cached_key(|warning| place(&warning.problem));
        // A role's grant is met once for each agent that has it.
        found.0.dedup();
        found.0
    }

    /// The same, without their concerns.
    pub fn review(&self) -> Vec<Problem> {
        self.warnings().into_iter().map(|warning| warning.problem).collect()
    }
}

const SHADOW: &str = "so calls that the policy refuses go through; remove `shadow` to enforce it";

fn review_agent(agent: &Agent, found: &mut Warnings) {
    let Agent { id, source, .. } = agent;
    for key in agent.keys.iter().filter(|key| key.is_plain && !key.from_variable) {
        let cause = format!(
            "a key of {id} stands in the file; use ${{VARIABLE}}, sha256:<hex> or \
             `chaperone key issue`"
        );
        found.add(Concern::PlainKey, &key.source, cause);
    }
    if agent.owner.as_ref().is_none_or(|owner| owner.trim().is_empty()) {
        let cause = format!("{id} has no owner; name the person who answers for it under `owner`");
        found.add(Concern::NoOwner, source, cause);
    }
    if agent.shadow {
        found.add(Concern::Shadow, source, format!("shadow mode is on for {id}, {SHADOW}"));
    }
}
