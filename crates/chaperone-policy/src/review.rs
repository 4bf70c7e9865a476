//! What is valid, and yet probably not what the operator wants.

use std::collections::BTreeSet;

use chaperone_call::FieldPath;

use crate::problem::suggest;
use crate::settings::upstream::FUNCTION;
use crate::{Agent, Config, Glob, Grant, Operation, Problem, Protocol, Reads};

impl Config {
    /// The warnings, in the order of the files.
    pub fn review(&self) -> Vec<Problem> {
        let mut warnings = self.description_warnings();
        let mut seen = BTreeSet::new();
        for agent in self.policy.agents() {
            for key in agent.keys.iter().filter(|key| key.is_plain && !key.from_variable) {
                let cause = format!(
                    "a key of {} stands in the file; use ${{VARIABLE}}, sha256:<hex> or \
                     `chaperone key issue`",
                    agent.id
                );
                warnings.push(Problem::new(&key.source, cause));
            }
            for grant in &agent.grants {
                if seen.insert(std::sync::Arc::as_ptr(grant)) {
                    let unmatched = self.unmatched(&grant.operation);
                    warnings.extend(unmatched.map(|cause| Problem::new(&grant.source, cause)));
                    warnings.extend(self.idle_guards(grant));
                }
            }
            warnings.extend(self.all_three(agent).map(|cause| Problem::new(&agent.source, cause)));
        }
        for operation in self.policy.operations() {
            let guards = operation.guards.iter().map(|(path, guard)| (path, &guard.source));
            let origins = operation.origins.iter().map(|(path, origins)| (path, &origins.source));
            warnings.extend(guards.chain(origins).filter_map(|(path, source)| {
                Some(Problem::new(source, unknown_field(operation, path)?))
            }));
        }
        for sequence in &self.policy.sequences {
            let globs = sequence.after.iter().chain(sequence.then.iter());
            let unmatched = globs.filter_map(|glob| self.unmatched(glob));
            warnings.extend(unmatched.map(|cause| Problem::new(&sequence.source, cause)));
        }
        warnings.sort_by_key(|warning| (warning.source.file.clone(), warning.source.line));
        warnings
    }

    fn unmatched(&self, glob: &Glob) -> Option<String> {
        let servers = self.settings.upstreams().filter(|u| u.protocol == Protocol::Mcp);
        let mut open = servers.map(|upstream| upstream.name.as_str()).chain([FUNCTION]);
        let names = || self.policy.operations().map(|operation| operation.name.as_str());
        let text = glob.to_string();
        let matched = self.policy.operations.contains_key(&text)
            || open.any(|prefix| glob.may_match_under(&format!("{prefix}.")))
            || names().any(|name| glob.matches(name));
        (!matched).then(|| format!("`{glob}` matches no operation; {}", suggest(&text, names())))
    }

    /// The guards whose field is in none of the operations that the grant covers.
    fn idle_guards(&self, grant: &Grant) -> impl Iterator<Item = Problem> {
        grant.guards.iter().filter_map(|(path, guard)| {
            let covered = self.policy.operations().filter(|op| grant.operation.matches(&op.name));
            let causes: Option<Vec<_>> = covered.map(|op| unknown_field(op, path)).collect();
            Some(Problem::new(&guard.source, causes?.into_iter().min()?))
        })
    }

    /// An agent that can read untrusted input, read sensitive data and act can be made to leak.
    fn all_three(&self, agent: &Agent) -> Option<String> {
        let first = |labelled: &dyn Fn(&Operation) -> bool| {
            let all = self.policy.operations();
            all.filter(|op| labelled(op) && agent.may_use(&op.name)).map(|op| &op.name).min()
        };
        let untrusted = first(&|operation| operation.reads.contains(&Reads::Untrusted))?;
        let sensitive = first(&|operation| operation.reads.contains(&Reads::Sensitive))?;
        let acting = first(&Operation::may_act).cloned().or_else(|| self.unlisted_tool(agent))?;
        let advice = match agent.rule_of_two {
            true => "rule_of_two asks for approval of the third in a session",
            false => "set rule_of_two: true, or take a grant away",
        };
        Some(format!(
            "{} can read untrusted input ({untrusted}), read sensitive data ({sensitive}) and act \
             ({acting}); {advice}",
            agent.id
        ))
    }

    /// A grant for tools or functions that have no entry. Those act unless an entry says otherwise.
    fn unlisted_tool(&self, agent: &Agent) -> Option<String> {
        let globs = agent.grants.iter().map(|grant| grant.operation.to_string());
        globs
            .filter(|glob| !self.policy.operations.contains_key(glob))
            .find(|glob| glob == "*" || self.operation(glob).is_some())
    }
}

/// An absent value passes a rule, so a misspelt field leaves the real one unguarded.
fn unknown_field(operation: &Operation, path: &FieldPath) -> Option<String> {
    let name = path.names().next()?;
    let fix = operation.lacks(name)?;
    Some(format!("the schema of {} has no `{name}`, so this rule is idle; {fix}", operation.name))
}
