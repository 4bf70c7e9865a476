//! Gathers what each agent gave each operation.

use std::collections::BTreeMap;
use std::sync::Arc;

use chaperone_call::{Call, Params, Timestamp, Value};
use chaperone_engine::{Entry, Fit};
use chaperone_policy::{Config, Operation};
use serde::Serialize;

use crate::Paths;
use crate::bounds::Peak;
use crate::fields::{Field, Fields};
use crate::paths::Template;

const MAX_OPERATIONS: usize = 2000;
const MAX_CAUSES: usize = 100;
/// Of a model request, all that a guard is learned for.
const MODEL_FIELDS: [&str; 4] =
    ["model", "max_tokens", "max_completion_tokens", "max_output_tokens"];

pub struct Learner {
    pub(crate) config: Arc<Config>,
    paths: Paths,
    pub(crate) calls: u64,
    pub(crate) operations: BTreeMap<Target, Usage>,
    pub(crate) agents: BTreeMap<String, Habits>,
    /// By the rule that they break, or else by the reason.
    pub(crate) left_out: BTreeMap<String, LeftOut>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    Described(String),
    New(Template),
}

#[derive(Default)]
pub(crate) struct Usage {
    pub calls: u64,
    pub fields: Fields,
    /// The parameters of a new operation's path, which have no names yet.
    pub in_path: Vec<Field>,
    /// Has had a body that rules cannot read, which any rule on params would refuse.
    pub has_raw_body: bool,
}

#[derive(Default)]
pub(crate) struct Habits {
    pub pace: Peak,
    pub paces: BTreeMap<Target, Peak>,
    /// With the place of the grant that let the calls through, if one did.
    pub uses: BTreeMap<(Target, Option<usize>), Usage>,
}

/// Calls that went through, and that nothing is learned from.
#[derive(Debug, Serialize)]
pub struct LeftOut {
    pub calls: u64,
    /// Of the first of them.
    pub reason: String,
    pub rule: Option<String>,
}

impl Learner {
    pub fn new(config: Arc<Config>, paths: Paths) -> Self {
        let (operations, agents, left_out) = Default::default();
        Self { config, paths, calls: 0, operations, agents, left_out }
    }

    /// A call that breaks a written rule teaches nothing: shadow mode lets attacks through too.
    pub fn see(&mut self, entry: &Entry) {
        let Some(call) = entry.call().filter(|call| call.ruling.outcome.goes_through()) else {
            return;
        };
        let (reason, rule) = match entry.fit(call, &self.config) {
            Err(refusal) => (refusal.reason, refusal.rule.map(|rule| rule.to_string())),
            Ok(fit) => match self.learn(&entry.agent, entry.at, &fit) {
                Ok(()) => return self.calls += 1,
                Err(cause) => (cause.into(), None),
            },
        };
        let cause = rule.clone().unwrap_or_else(|| reason.clone());
        let (cause, new) =
            match self.left_out.len() < MAX_CAUSES || self.left_out.contains_key(&cause) {
                true => (cause, LeftOut { calls: 0, reason, rule }),
                false => {
                    (String::new(), LeftOut { calls: 0, reason: "other causes".into(), rule: None })
                }
            };
        self.left_out.entry(cause).or_insert(new).calls += 1;
    }

    fn learn(&mut self, agent: &str, at: Timestamp, fit: &Fit) -> Result<(), &'static str> {
        let (target, in_path) = match &fit.operation {
            Some(operation) if operation.shown_name() == operation.name => {
                (Target::Described(operation.name.clone()), Vec::new())
            }
            Some(_) => return Err("the name of a tool or a function is not fit for a policy"),
            None => {
                let found = self.paths.template(&fit.call);
                let (template, values) = found.ok_or("no route could describe the call")?;
                (Target::New(template), values)
            }
        };
        if self.operations.len() >= MAX_OPERATIONS && !self.operations.contains_key(&target) {
            return Err("the traffic has too many different operations");
        }
        let habits = self.agents.entry(agent.into()).or_default();
        habits.pace.see(at);
        habits.paces.entry(target.clone()).or_default().see(at);
        let own = habits.uses.entry((target.clone(), fit.grant)).or_default();
        for usage in [own, self.operations.entry(target).or_default()] {
            usage.see(&fit.call, fit.operation.as_deref(), &in_path);
        }
        Ok(())
    }
}

impl Usage {
    fn see(&mut self, call: &Call, operation: Option<&Operation>, in_path: &[&str]) {
        self.calls += 1;
        self.has_raw_body |= call.unread.is_some() && !operation.is_some_and(|own| own.raw_body);
        if operation.is_some_and(Operation::is_model_request) {
            let limits = call.params.iter().filter(|(name, _)| MODEL_FIELDS.contains(name));
            let limits: Params = limits.map(|(name, value)| (name, value.clone())).collect();
            return self.fields.see(&limits, 0);
        }
        self.fields.see(&call.params, 0);
        self.in_path.resize_with(in_path.len(), Field::default);
        for (field, text) in self.in_path.iter_mut().zip(in_path) {
            field.see("id", &Value::Text((*text).into()), 0);
        }
    }
}
