//! Resolves the names by which sections refer to each other and to upstreams.

use std::collections::BTreeSet;
use std::sync::Arc;

use chaperone_call::RuleSource;

use super::sections::{Named, Sections};
use crate::agent::Role;
use crate::problem::suggest;
use crate::settings::upstream::{FUNCTION, MODEL_OPERATIONS};
use crate::{
    Agent, Located, Operation, Policy, Problem, Problems, Protocol, Sensitivity, Settings, guard,
};

impl Policy {
    pub(crate) fn link(
        mut sections: Sections,
        settings: &Settings,
        problems: &mut Problems,
    ) -> Self {
        let lockout = sections.lockout.into_values().next().map(|lockout| lockout.value);
        let risk = sections.risk.into_values().next().unwrap_or_default();
        risk.link(settings, problems);
        let mut policy = Self { lockout, risk, ..Self::default() };
        super::import::add_entries(&mut sections.operations, settings);
        for (name, Located { source, value: mut operation, .. }) in sections.operations {
            operation.name = name;
            operation.source = Some(source.clone());
            operation.compile(problems);
            problems.keep(policy.add_operation(operation, &source, settings));
        }
        policy.route_imported(settings, problems);
        policy.add_model_operations(settings);
        policy.add_stand_ins(settings);
        for (name, mut sequence) in sections.sequences {
            let rule = &mut sequence.value;
            rule.name = name;
            rule.when.iter().for_each(|when| when.add_names(&mut rule.names));
            policy.sequences.push(sequence);
        }
        let traced = policy.operations().filter(|operation| !operation.origins.is_empty());
        let traced: BTreeSet<_> = traced.map(|operation| operation.name.clone()).collect();
        for Located { value: role, .. } in sections.roles.values_mut() {
            role.grants.iter().for_each(|grant| guard::check_bounds(&grant.guards, problems));
            role.remembers = role.grants.cover_any(&traced);
        }
        for (id, Located { source, value: mut agent, .. }) in sections.agents {
            (agent.id, agent.source) = (id, source);
            agent.risk.iter().for_each(|risk| risk.link(settings, problems));
            agent.grants().for_each(|grant| guard::check_bounds(&grant.guards, problems));
            agent.remembers = agent.own_grants.cover_any(&traced);
            add_roles(&mut agent, &sections.roles, problems);
            check_inspection(&agent, settings, problems);
            refuse_admin_token(&agent, settings, problems);
            policy.add_agent(Arc::new(agent), problems);
        }
        policy.roles = sections.roles;
        policy
    }

    fn add_operation(
        &mut self,
        mut operation: Operation,
        source: &RuleSource,
        settings: &Settings,
    ) -> Result<(), Problem> {
        let name = operation.name.clone();
        let wrong = |cause: String| Err(Problem::new(source, format!("{name}: {cause}")));
        let Some((prefix, own)) = name.split_once('.').filter(|(_, own)| !own.is_empty()) else {
            return wrong("an operation is named <upstream>.<name>".into());
        };
        let protocol = settings.upstream(prefix).map(|upstream| upstream.protocol);
        let description = settings.upstream(prefix).and_then(|own| own.description.as_ref());
        let is_model = protocol.is_some_and(Protocol::is_model);
        operation.is_model_request = is_model && MODEL_OPERATIONS.contains(&own);
        let returns = &operation.returns;
        match (protocol, &operation.route) {
            (None, _) if prefix != FUNCTION => {
                let fix = suggest(prefix, settings.upstreams().map(|u| u.name.as_str()));
                return wrong(format!("there is no upstream `{prefix}`; {fix}"));
            }
            (None | Some(Protocol::Mcp), Some(_)) => {
                return wrong("a tool or a function is known by its name; remove `match`".into());
            }
            (_, Some(_)) if operation.is_model_request => {
                return wrong(
                    "the protocol gives this operation its routes; remove `match`".into(),
                );
            }
            (_, None) if let Some(description) = description => {
                let fix = suggest(own, description.operations.iter().map(|it| it.name.as_str()));
                return wrong(format!(
                    "the OpenAPI file has no such operation, and there is no `match`; {fix}"
                ));
            }
            (Some(Protocol::Rest), None) => {
                return wrong("add `match`, as in POST /refunds".into());
            }
            (_, None) if is_model && !operation.is_model_request => {
                let fix = suggest(own, MODEL_OPERATIONS);
                return wrong(format!("without `match` it must be a model operation; {fix}"));
            }
            (None, _) if returns.has_filters() => {
                return wrong("the agent runs a function itself, so its result cannot be filtered; use the agent's `redact`".into());
            }
            _ if operation.is_model_request
                && (returns.strip_html || returns.text_only || returns.max_length.is_some()) =>
            {
                return wrong("the only filter for a model's answer is `redact`".into());
            }
            _ => {}
        }
        if protocol.is_none() && returns.sensitivity > Sensitivity::Public {
            self.sensitive_functions.insert(own.into(), returns.sensitivity);
        }
        let operation = Arc::new(operation);
        self.operations.insert(name.clone(), operation.clone());
        let written = operation.route.as_ref().filter(|_| operation.described.is_none());
        let Some(route) = written else { return Ok(()) };
        self.routes.entry(prefix.into()).or_default().add(route, &operation).map_err(|other| {
            let cause = format!("{name} has the same route as {}; merge the two", other.name);
            Problem::new(&route.source, cause)
        })
    }

    fn add_model_operations(&mut self, settings: &Settings) {
        for upstream in settings.upstreams().filter(|upstream| upstream.protocol.is_model()) {
            for own in MODEL_OPERATIONS {
                self.operations.entry(format!("{}.{own}", upstream.name)).or_insert_with_key(
                    |name| {
                        let mut operation = Operation::without_rules(name);
                        operation.is_model_request = true;
                        Arc::new(operation)
                    },
                );
            }
        }
    }

    fn add_agent(&mut self, agent: Arc<Agent>, problems: &mut Problems) {
        for key in &agent.keys {
            let Some(hash) = key.hash else { continue };
            if let Some((other, _)) = self.keys.insert(hash, (agent.clone(), key.expires)) {
                let cause = format!("{} has this key too; give each agent its own", other.id);
                problems.add(&key.source, cause);
            }
        }
        for name in agent.certificates.iter() {
            if let Some(other) = self.certificates.insert(name.clone(), agent.clone()) {
                problems.add(&agent.source, format!("{} has the certificate {name} too", other.id));
            }
        }
        self.agents.insert(agent.id.clone(), agent);
    }
}

fn check_inspection(agent: &Agent, settings: &Settings, problems: &mut Problems) {
    for moderator in agent.moderation.iter().filter(|one| !settings.inspection.has(**one)) {
        let cause = format!("add `{}` under `inspection` in proxy.yaml", moderator.name());
        problems.add(&agent.moderation.source, cause);
    }
    if agent.placeholders && agent.redact.is_empty() {
        problems.add(&agent.source, "`placeholders` needs a list under `redact`");
    }
}

/// An agent that held the admin token could approve its own calls.
fn refuse_admin_token(agent: &Agent, settings: &Settings, problems: &mut Problems) {
    let Some(token) = &settings.admin.token else { return };
    let hash = crate::key_hash(secrecy::ExposeSecret::expose_secret(token));
    for key in agent.keys.iter().filter(|key| key.hash == Some(hash)) {
        problems.add(&key.source, "this key is the admin token too; give the agent its own");
    }
}

fn add_roles(agent: &mut Agent, roles: &Named<Role>, problems: &mut Problems) {
    for name in agent.roles().to_vec() {
        match roles.get(&name) {
            Some(role) => agent.add_role(role),
            None => {
                let fix = suggest(&name, roles.keys().map(String::as_str));
                problems.add(&agent.roles.source, format!("there is no role `{name}`; {fix}"));
            }
        }
    }
}
