//! A copied call as another policy sees it: whose it is, and of which operation.

use std::net::Ipv4Addr;
use std::sync::Arc;

use chaperone_call::{Call, Control, Params, Refusal, Value};
use chaperone_policy::{Config, Operation, Policy, Unrouted};

use crate::case::{Case, Purpose};
use crate::controls::{guards, schema};
use crate::sign_in::{Identity, Proof};
use crate::{Arrival, Caller, Entry, RecordedCall};

/// A call that breaks none of a policy's rules on params, though it may lack a grant.
pub struct Fit {
    pub call: Call,
    /// `None` if nothing describes it.
    pub operation: Option<Arc<Operation>>,
    /// The place among the agent's grants of the one that lets it through.
    pub grant: Option<usize>,
}

impl Entry {
    /// Its agent did sign in, so no key is asked for again.
    pub(super) fn caller(&self, config: Arc<Config>) -> Result<Caller, Refusal> {
        let Self { agent: id, roles, .. } = self;
        let from_roles =
            || Some(Arc::new(config.policy.agent_with_roles(id, roles.as_ref()?, None)));
        let agent = config.policy.agent(id).cloned().or_else(from_roles);
        let agent = agent
            .ok_or_else(|| Refusal::unauthenticated(format!("the policy has no agent {id}")))?;
        let arrival = Arrival::new(config, Some(&self.request_id), Ipv4Addr::LOCALHOST.into());
        let mut caller = Caller::new(arrival, Identity::of(&agent, Proof::Key(Default::default())));
        (caller.session, caller.user) = (self.session.clone(), self.user.clone());
        Ok(caller)
    }

    /// Applies the rules that need no state: schemas, dangerous patterns and guards.
    pub fn fit(&self, recorded: &RecordedCall, config: &Arc<Config>) -> Result<Fit, Refusal> {
        let (caller, call) = (self.caller(config.clone())?, recorded.rerouted(&config.policy)?);
        let operation = config.operation(&call.operation);
        let rules = operation.clone().unwrap_or_default();
        let mut case = Case::new(&caller, &call, &rules, Purpose::Verdict);
        if operation.is_some() || call.path.is_some() {
            schema::check(&mut case)?;
        }
        let grant = match guards::check(&mut case) {
            Err(refusal) if refusal.control != Control::AgentIdentity => return Err(refusal),
            _ => case.grant.filter(|_| operation.is_some()),
        };
        let is_used = |source| grant.is_some_and(|used| std::ptr::eq(used, source));
        let grant = caller.agent.grants().position(|grant| is_used(&grant.source));
        Ok(Fit { call, operation, grant })
    }
}

impl RecordedCall {
    pub(super) fn rerouted(&self, policy: &Policy) -> Result<Call, Refusal> {
        let call = self.to_call();
        let (Some(path), Some((upstream, _))) = (&self.path, self.operation.split_once('.')) else {
            return Ok(call);
        };
        let (operation, from_path) = match policy.route(upstream, &call.method, path) {
            Ok(routed) => (routed.operation, routed.path_params),
            Err(Unrouted::Resembles(other)) => {
                let reason = format!("the path is another spelling of that of {}", other.name);
                return Err(Refusal::undescribed(reason));
            }
            Err(Unrouted::Undescribed) => match policy.undescribed(upstream) {
                Some(stand_in) => (stand_in, Params::default()),
                None => {
                    return Err(Refusal::undescribed(format!("there is no upstream {upstream}")));
                }
            },
        };
        let is_same = |own: &Arc<Operation>| {
            own.name == self.operation && own.path_params().eq(&self.path_params)
        };
        if is_same(operation) || operation.twins().iter().any(is_same) {
            return Ok(call);
        }
        let is_from_old_path = |name: &str| self.path_params.iter().any(|own| own == name);
        let others = call.params.into_iter().filter(|(name, _)| !is_from_old_path(name)).collect();
        let params = merged(from_path, others);
        Ok(Call { operation: operation.name.clone(), params, fit: None, ..call })
    }
}

/// As in a request, a name with two values gets a list of them, which a rule on it refuses.
fn merged(from_path: Params, others: Params) -> Params {
    let mut params = Params::default();
    for (name, text) in from_path.iter() {
        let is_same = |other: &&Value| match other {
            Value::Number(number) => text.as_number().as_ref() == Some(number),
            other => other.as_str() == text.as_str(),
        };
        let both = |other: &Value| Value::List(vec![text.clone(), other.clone()]);
        params.push(name, others.get(name).filter(|it| !is_same(it)).map_or(text.clone(), both));
    }
    for (name, value) in others.into_iter().filter(|(name, _)| from_path.get(name).is_none()) {
        params.push(name, value);
    }
    params
}
