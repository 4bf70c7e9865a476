//! What an agent could do with its grants if it were hijacked.

use std::ptr;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Concern, Warnings};
use crate::grants::Grants;
use crate::problem::first_few;
use crate::{Agent, Config, Glob, Grant, Operation, Reads};

/// What a glob grants, in the words of the warnings. Each is worked out once, as thousands of
/// agents may share a glob that covers thousands of operations.
struct Reach {
    wildcard: Option<String>,
    /// The actions with no limit of their own: for most agents, and for one with a budget in USD.
    unlimited: (Option<String>, Option<String>),
    unguarded: Option<String>,
    firsts: Firsts,
}

/// Of each kind of operation that some grants cover, the first by name.
#[derive(Clone, Default)]
struct Firsts {
    untrusted: Option<String>,
    sensitive: Option<String>,
    acting: Option<String>,
    /// Those whose result is untrusted, as any is unless `returns.trusted` says otherwise.
    open_read: Option<String>,
    open_tool: Option<String>,
}

pub(super) fn review(config: &Config, agents: &[&Agent], found: &mut Warnings) {
    let mut reaches = HashMap::default();
    let mut firsts_of: HashMap<*const Grants, Firsts> = HashMap::default();
    let (mut read, mut told) = (HashSet::default(), HashSet::default());
    for agent in agents {
        let mut firsts = Firsts::default();
        for list in agent.grant_lists() {
            firsts.add(firsts_of.entry(list).or_insert_with(|| {
                let mut firsts = Firsts::default();
                for glob in list.iter().map(|grant| &grant.operation) {
                    firsts.add(
                        &reaches.entry(glob).or_insert_with(|| Reach::of(config, glob)).firsts,
                    );
                }
                firsts
            }));
        }
        let untrusted = untrusted_input(agent, &firsts);
        // A role's grant is named once for each concern, with the first agent that it is true of.
        let traits = (agent.rate.is_empty(), agent.budget.limits_usd(), untrusted.is_some());
        let lists = agent.grant_lists().filter(|list| read.insert((ptr::from_ref(*list), traits)));
        for grant in lists.flat_map(Grants::iter) {
            let Some(reach) = reaches.get(&grant.operation) else { continue };
            let causes = [
                (Concern::Wildcard, reach.wildcard.clone()),
                (Concern::UnlimitedAction, unlimited(agent, reach)),
                (
                    Concern::UnguardedAction,
                    untrusted.and_then(|it| unguarded(agent, grant, reach, it)),
                ),
            ];
            for (concern, cause) in causes {
                let key = (ptr::from_ref(grant), concern as u8);
                if let Some(cause) = cause.filter(|_| told.insert(key)) {
                    found.add(concern, &grant.source, cause);
                }
            }
        }
        rule_of_two(agent, &firsts, found);
    }
}

impl Reach {
    /// Tools and functions need no entry, so the glob's own text stands for those without one.
    fn of(config: &Config, glob: &Glob) -> Self {
        let (mut operations, text) = (config.covered_by(glob), glob.to_string());
        let now = listed(operations.iter()).map(|names| format!("{names}, and "));
        if config.reaches_unlisted(glob) && !config.policy.operations.contains_key(&text) {
            operations.push(Arc::new(Operation::without_rules(&text)));
        }
        let actions = || operations.iter().filter(|operation| operation.may_act());
        let unlimited = || {
            actions().filter(|action| {
                let always_asks = action.approval.as_ref().is_some_and(|rule| rule.when.is_none());
                action.rate.is_empty() && !always_asks
            })
        };
        let is_free = |action: &&Arc<Operation>| action.price.is_none_or(|usd| usd.0 == 0);
        let is_bare = |action: &&Arc<Operation>| {
            action.origins.is_empty() && action.guards.is_empty() && action.approval.is_none()
        };
        Self {
            wildcard: (glob.has_wildcard() && !operations.is_empty()).then(|| {
                let now = now.unwrap_or_default();
                format!("the wildcard `{glob}` grants {now}whatever matches it later; name each operation")
            }),
            unlimited: (listed(unlimited()), listed(unlimited().filter(is_free))),
            unguarded: listed(actions().filter(is_bare)),
            firsts: Firsts::among(&operations),
        }
    }
}

impl Firsts {
    /// `operations` are in the order of their names, with any glob last.
    fn among(operations: &[Arc<Operation>]) -> Self {
        let first = |is_wanted: &dyn Fn(&Operation) -> bool| {
            operations.iter().find(|it| is_wanted(it)).map(|it| it.name.clone())
        };
        let is_open = |it: &Operation| !it.is_model_request && !it.returns.is_all_trusted();
        Self {
            untrusted: first(&|it| it.reads.contains(&Reads::Untrusted)),
            sensitive: first(&|it| it.reads.contains(&Reads::Sensitive)),
            acting: first(&Operation::may_act),
            open_read: first(&|it| is_open(it) && !it.may_act()),
            open_tool: first(&|it| is_open(it) && it.route.is_none() && it.acts.is_none()),
        }
    }

    fn add(&mut self, other: &Self) {
        let keep_first = |own: &mut Option<String>, other: &Option<String>| {
            *own = own.iter().chain(other).min_by_key(|name| (name.contains('*'), *name)).cloned();
        };
        keep_first(&mut self.untrusted, &other.untrusted);
        keep_first(&mut self.sensitive, &other.sensitive);
        keep_first(&mut self.acting, &other.acting);
        keep_first(&mut self.open_read, &other.open_read);
        keep_first(&mut self.open_tool, &other.open_tool);
    }
}

fn unlimited(agent: &Agent, reach: &Reach) -> Option<String> {
    let (all, free) = &reach.unlimited;
    let actions = if agent.budget.limits_usd() { free } else { all };
    let actions = actions.as_ref().filter(|_| agent.rate.is_empty())?;
    Some(format!(
        "{} may call {actions} with no limit; add a `rate` to the action or to the agent",
        agent.id
    ))
}

/// Where text that an outsider wrote can come from. An operation's label is the surest sign.
fn untrusted_input<'a>(agent: &Agent, firsts: &'a Firsts) -> Option<&'a str> {
    let signs = [&firsts.untrusted, &firsts.open_read, &firsts.open_tool];
    let users = (!agent.trusts_user()).then_some("its users' words");
    signs.into_iter().find_map(Option::as_deref).or(users)
}

fn unguarded(agent: &Agent, grant: &Grant, reach: &Reach, untrusted: &str) -> Option<String> {
    let actions = reach.unguarded.as_ref().filter(|_| grant.guards.is_empty())?;
    Some(format!(
        "{} reads untrusted text ({untrusted}), and may call {actions} unguarded; add `origins`, \
         `guards` or `approval`",
        agent.id
    ))
}

/// An agent that can read untrusted input, read sensitive data and act can be made to leak.
fn rule_of_two(agent: &Agent, firsts: &Firsts, found: &mut Warnings) {
    let legs = (&firsts.untrusted, &firsts.sensitive, &firsts.acting);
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

/// `None` if there is none.
fn listed<'a>(operations: impl Iterator<Item = &'a Arc<Operation>>) -> Option<String> {
    let names = operations.map(|operation| match &operation.name {
        glob if glob.contains('*') => format!("any tool or function under `{glob}`"),
        name => name.clone(),
    });
    Some(first_few(names, 3)).filter(|shown| !shown.is_empty())
}
