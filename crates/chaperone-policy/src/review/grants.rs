//! What an agent could do with its grants if it were hijacked.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Concern, Warnings};
use crate::problem::first_few;
use crate::{Agent, Config, Grant, Located, Operation, Reads};

/// A grant, and the operations that it covers, by name.
struct Granted<'a> {
    grant: &'a Located<Grant>,
    operations: Vec<Arc<Operation>>,
}

pub(super) fn review(config: &Config, agents: &[&Agent], found: &mut Warnings) {
    // A role's grant is named once for each concern, with the first agent that it is true of.
    let mut told = BTreeSet::new();
    for agent in agents {
        let all: Vec<_> = agent.grants().map(|grant| Granted::of(config, grant)).collect();
        let untrusted = untrusted_input(agent, &all);
        for granted in &all {
            let causes = [
                (Concern::Wildcard, wildcard(granted)),
                (Concern::UnlimitedAction, unlimited(agent, granted)),
                (
                    Concern::UnguardedAction,
                    untrusted.as_ref().and_then(|it| unguarded(agent, granted, it)),
                ),
            ];
            for (concern, cause) in causes {
                let key = (std::ptr::from_ref(granted.grant), concern as u8);
                if let Some(cause) = cause.filter(|_| told.insert(key)) {
                    found.add(concern, &granted.grant.source, cause);
                }
            }
        }
        rule_of_two(agent, &all, found);
    }
}

impl<'a> Granted<'a> {
    /// Tools and functions need no entry, so the grant's own text stands for those without one.
    fn of(config: &Config, grant: &'a Located<Grant>) -> Self {
        let mut operations = config.covered_by(&grant.operation);
        let text = grant.operation.to_string();
        if config.reaches_unlisted(&grant.operation)
            && !config.policy.operations.contains_key(&text)
        {
            operations.push(Arc::new(Operation::without_rules(&text)));
        }
        Self { grant, operations }
    }

    fn actions(&self) -> impl Iterator<Item = &Arc<Operation>> {
        self.operations.iter().filter(|operation| operation.may_act())
    }
}

fn wildcard(granted: &Granted<'_>) -> Option<String> {
    let glob = granted.grant.operation.to_string();
    let now = listed(granted.operations.iter().filter(|operation| operation.name != glob));
    let now = now.map(|names| format!("{names}, and ")).unwrap_or_default();
    (glob.contains('*') && !granted.operations.is_empty()).then(|| {
        format!("the wildcard `{glob}` grants {now}whatever matches it later; name each operation")
    })
}

fn unlimited(agent: &Agent, granted: &Granted<'_>) -> Option<String> {
    if !agent.rate.is_empty() {
        return None;
    }
    let is_limited = |action: &Operation| {
        let always_asks = action.approval.as_ref().is_some_and(|rule| rule.when.is_none());
        let is_charged = action.price.is_some_and(|usd| usd.0 > 0) && agent.budget.limits_usd();
        !action.rate.is_empty() || always_asks || is_charged
    };
    let actions = listed(granted.actions().filter(|action| !is_limited(action)))?;
    Some(format!(
        "{} may call {actions} with no limit; add a `rate` to the action or to the agent",
        agent.id
    ))
}

/// Where text that an outsider wrote can come from. An operation's label is the surest sign, but
/// any result is untrusted unless `returns.trusted` says otherwise.
fn untrusted_input(agent: &Agent, all: &[Granted<'_>]) -> Option<String> {
    let is_open_read = |operation: &Operation| {
        let may_read =
            !operation.may_act() || operation.route.is_none() && operation.acts.is_none();
        may_read && !operation.is_model_request && !operation.returns.is_all_trusted()
    };
    first(all, |operation| operation.reads.contains(&Reads::Untrusted))
        .or_else(|| first(all, |operation| !operation.may_act() && is_open_read(operation)))
        .or_else(|| first(all, is_open_read))
        .or_else(|| (!agent.trusts_user()).then(|| "its users' words".into()))
}

fn unguarded(agent: &Agent, granted: &Granted<'_>, untrusted: &str) -> Option<String> {
    let is_bare = |action: &&Arc<Operation>| {
        action.origins.is_empty() && action.guards.is_empty() && action.approval.is_none()
    };
    let actions = listed(granted.actions().filter(is_bare))?;
    granted.grant.guards.is_empty().then(|| {
        format!(
            "{} reads untrusted text ({untrusted}), and may call {actions} unguarded; add `origins`, \
             `guards` or `approval`",
            agent.id
        )
    })
}

/// An agent that can read untrusted input, read sensitive data and act can be made to leak.
fn rule_of_two(agent: &Agent, all: &[Granted<'_>], found: &mut Warnings) {
    let labelled = |label| first(all, |operation| operation.reads.contains(&label));
    let legs =
        (labelled(Reads::Untrusted), labelled(Reads::Sensitive), first(all, Operation::may_act));
    let Agent { id, source, .. } = agent;
    let (Some(untrusted), Some(sensitive), Some(acting)) = legs else {
        if agent.rule_of_two {
            let cause = format!(
                "rule_of_two can never apply to {id}; it needs grants for an action, and for \
                 operations with `reads: untrusted` and `reads: sensitive`"
            );
            found.add(Concern::IdleRule, source, cause);
        }
        return;
    };
    let (concern, advice) = match agent.rule_of_two {
        true => (Concern::Note, "rule_of_two asks for approval of the third in a session"),
        false => (Concern::RuleOfTwo, "set rule_of_two: true, or take a grant away"),
    };
    let cause = format!(
        "{id} can read untrusted input ({untrusted}), read sensitive data ({sensitive}) and act \
         ({acting}); {advice}"
    );
    found.add(concern, source, cause);
}

fn first(all: &[Granted<'_>], is_wanted: impl Fn(&Operation) -> bool) -> Option<String> {
    let operations = all.iter().flat_map(|granted| &granted.operations);
    let names = operations.filter(|it| is_wanted(it)).map(|operation| &operation.name);
    names.min_by_key(|name| (name.contains('*'), *name)).cloned()
}

/// `None` if there is none.
fn listed<'a>(operations: impl Iterator<Item = &'a Arc<Operation>>) -> Option<String> {
    let names = operations.map(|operation| match &operation.name {
        glob if glob.contains('*') => format!("any tool or function under `{glob}`"),
        name => name.clone(),
    });
    Some(first_few(names, 3)).filter(|shown| !shown.is_empty())
}
