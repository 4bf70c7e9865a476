//! Rules that can never apply. Each stands for a protection that the operator believes in.

use std::sync::Arc;

use chaperone_call::RuleSource;
use rust_decimal::prelude::ToPrimitive;

use super::{Concern, Warnings};
use crate::problem::suggest;
use crate::settings::upstream::FUNCTION;
use crate::{Agent, Condition, Config, Glob, Grant, Guard, Located, Operation, Protocol};

pub(super) fn review(config: &Config, agents: &[&Agent], found: &mut Warnings) {
    let mut idle = Idle { config, found };
    config.policy.operations().for_each(|operation| idle.operation(operation));
    for agent in agents {
        agent.grants().for_each(|grant| idle.overtaken(agent, grant));
        agent.data_loss.to.iter().for_each(|to| idle.globs(to, &agent.data_loss.source));
    }
    let of_agents = agents.iter().flat_map(|agent| agent.own_grants.iter());
    of_agents.chain(config.policy.role_grants()).for_each(|grant| idle.grant(grant));
    for sequence in &config.policy.sequences {
        idle.globs(&sequence.after, &sequence.source);
        idle.globs(&sequence.then, &sequence.source);
        let covered: Vec<_> = sequence.then.iter().flat_map(|it| config.covered_by(it)).collect();
        sequence.when.iter().for_each(|when| idle.condition(when, &covered, &sequence.source));
    }
    let own = agents.iter().filter_map(|agent| agent.risk.as_ref());
    for risk in own.chain([config.policy.risk(None)]) {
        risk.rules.iter().for_each(|rule| idle.globs(&rule.operation, &risk.source));
    }
}

impl Config {
    /// The described operations that a glob matches, by name.
    pub(super) fn covered_by(&self, glob: &Glob) -> Vec<Arc<Operation>> {
        if let Some(only) = self.policy.operations.get(&glob.to_string()) {
            return vec![only.clone()];
        }
        let mut covered: Vec<_> =
            self.policy.operations().filter(|op| glob.matches(&op.name)).cloned().collect();
        covered.sort_by(|a, b| a.name.cmp(&b.name));
        covered
    }

    /// Whether a glob could match a tool or a function, which exist without an entry.
    pub(super) fn reaches_unlisted(&self, glob: &Glob) -> bool {
        let servers = self.settings.upstreams().filter(|u| u.protocol == Protocol::Mcp);
        let mut prefixes = servers.map(|upstream| format!("{}.", upstream.name));
        prefixes.any(|prefix| glob.may_match_under(&prefix))
            || glob.may_match_under(&format!("{FUNCTION}."))
    }
}

struct Idle<'a> {
    config: &'a Config,
    found: &'a mut Warnings,
}

impl Idle<'_> {
    fn add(&mut self, source: &RuleSource, cause: String) {
        self.found.add(Concern::IdleRule, source, cause);
    }

    fn operation(&mut self, operation: &Arc<Operation>) {
        let only = std::slice::from_ref(operation);
        let guards = operation.guards.iter().map(|(path, guard)| (path, &guard.source));
        let origins = operation.origins.iter().map(|(path, origins)| (path, &origins.source));
        let free_text = operation.free_text.iter().zip(operation.source.iter().cycle());
        for (path, source) in guards.chain(origins).chain(free_text) {
            path.names().take(1).for_each(|name| self.field(name, only, source));
        }
        let Some(rule) = &operation.approval else { return };
        let Some(when) = &rule.when else { return };
        self.condition(when, only, &rule.source);
        let Some((field, floor)) = when.floor() else { return };
        let guard = operation.guards.iter().find(|(path, _)| path.to_string() == field);
        if let Some(max) = guard.and_then(|(_, guard)| guard.max)
            && max.to_f64().is_some_and(|max| max < floor)
        {
            let cause = format!(
                "this approval can never apply: the guard refuses any {field} above {max}; lower \
                 the threshold, or raise `max`"
            );
            self.add(&rule.source, cause);
        }
    }

    fn grant(&mut self, grant: &Located<Grant>) {
        self.globs(std::slice::from_ref(&grant.operation), &grant.source);
        if grant.guards.is_empty() {
            return;
        }
        let covered = self.config.covered_by(&grant.operation);
        for (path, guard) in grant.guards.iter() {
            path.names().take(1).for_each(|name| self.field(name, &covered, &guard.source));
            let [operation] = covered.as_slice() else { continue };
            let own = operation.guards.iter().find(|(own, _)| own == path);
            if let Some(bound) = own.and_then(|(_, own)| looser_bound(guard, own)) {
                let cause = format!(
                    "this `{bound}` can never apply: that of {} is stricter, and a grant cannot \
                     widen it",
                    operation.name
                );
                self.add(&guard.source, cause);
            }
        }
    }

    /// Grants add up, so one without guards lets through all that another's guards refuse.
    fn overtaken(&mut self, agent: &Agent, grant: &Located<Grant>) {
        if grant.guards.is_empty() {
            return;
        }
        let name = grant.operation.to_string();
        if let Some(wider) = agent.grants_for(&name).find(|other| other.guards.is_empty()) {
            let cause = format!(
                "these guards can never apply to {}, as `{}` at {} grants the same without any",
                agent.id, wider.operation, wider.source
            );
            self.add(&grant.source, cause);
        }
    }

    fn globs(&mut self, globs: &[Glob], source: &RuleSource) {
        let config = self.config;
        for glob in globs {
            let is_described = match glob.has_wildcard() {
                true => config.policy.operations().any(|operation| glob.matches(&operation.name)),
                false => config.policy.operations.contains_key(glob.start()),
            };
            if !is_described && !config.reaches_unlisted(glob) {
                let names = config.policy.operations().map(|operation| operation.name.as_str());
                let fix = suggest(&glob.to_string(), names);
                self.add(source, format!("`{glob}` matches no operation; {fix}"));
            }
        }
    }

    fn condition(&mut self, when: &Condition, covered: &[Arc<Operation>], source: &RuleSource) {
        if when.never_holds() {
            self.add(source, "this rule can never apply: its condition is always false".into());
        }
        when.fields().for_each(|name| self.field(name, covered, source));
    }

    /// An absent value passes a rule, so a misspelt field leaves the real one unguarded.
    fn field(&mut self, name: &str, covered: &[Arc<Operation>], source: &RuleSource) {
        let lacks = |operation: &Arc<Operation>| {
            let fix = operation.lacks(name)?;
            Some(format!(
                "the schema of {} has no `{name}`, so this rule is idle; {fix}",
                operation.name
            ))
        };
        let causes: Option<Vec<_>> = covered.iter().map(lacks).collect();
        if let Some(cause) = causes.into_iter().flatten().next() {
            self.add(source, cause);
        }
    }
}

fn looser_bound(grants: &Guard, own: &Guard) -> Option<&'static str> {
    let above = grants.max.zip(own.max).is_some_and(|(grants, own)| grants > own);
    let below = grants.min.zip(own.min).is_some_and(|(grants, own)| grants < own);
    above.then_some("max").or(below.then_some("min"))
}
