//! As much of a config as an operator's command needs. The kill switch must work while a policy
//! file is broken, and from a shell that does not hold the backends' secrets.

use std::path::Path;
use std::sync::Arc;

use chaperone_call::RuleSource;

use crate::config::policy_files;
use crate::yaml::{Node, Variables, read_text};
use crate::{Agent, Config, Policy, Problem, Problems, Settings, Sources};

impl Settings {
    /// Reads only these top-level keys of `proxy.yaml`. All others have their defaults.
    pub fn load_only(path: &Path, keys: &[&str]) -> Result<Self, Problems> {
        let mut settings = Self::read_only(path, &[keys, &["tenant_of"]].concat())?;
        settings.join_main(path, keys.contains(&"redis"))?;
        Ok(settings)
    }

    pub(crate) fn read_only(path: &Path, keys: &[&str]) -> Result<Self, Problems> {
        let keys = [keys, &["version"]].concat();
        let root = parse_only(path, &keys, &|name| std::env::var(name).ok())?;
        Self::compile(&root, path.parent().unwrap_or(Path::new("")), &mut Sources::default())
    }
}

impl Config {
    /// Where the state is kept, and which agents exist. No key signs in and nothing is granted.
    ///
    /// The problems are those of the policy files whose agents had to be left out.
    pub fn outline(path: &Path, more_keys: &[&str]) -> Result<(Self, Problems), Problems> {
        let keys = ["data_dir", "policies", "redis", "audit", "sessions"];
        let settings = Settings::load_only(path, &[&keys, more_keys].concat())?;
        let (mut policy, mut problems) = (Policy::default(), Problems::default());
        for file in policy_files(&settings.policies.value).unwrap_or_default() {
            problems.keep(add_agents(&mut policy, &file));
        }
        let (version, listings, files, candidate) = Default::default();
        Ok((
            Self { settings, policy, version, listings, files, path: path.into(), candidate },
            problems,
        ))
    }
}

fn add_agents(policy: &mut Policy, file: &Path) -> Result<(), Problem> {
    let or_empty = |name: &str| Some(std::env::var(name).unwrap_or_default());
    for (_, agents) in parse_only(file, &["agents"], &or_empty)?.entries()? {
        for (name, entry) in agents.entries()? {
            // Unfreezing resets the breaker's count, and needs its window to find it.
            let circuit_breaker = entry.read().ok().and_then(|agent: Agent| agent.circuit_breaker);
            let mut agent = Agent::default();
            (agent.id, agent.circuit_breaker) = (name.text().into(), circuit_breaker);
            policy.agents.insert(agent.id.clone(), Arc::new(agent));
        }
    }
    Ok(())
}

fn parse_only(path: &Path, keys: &[&str], variables: Variables<'_>) -> Result<Node, Problem> {
    let source = RuleSource { file: path.to_string_lossy().into(), line: 0 };
    let text = read_text(path).map_err(|cause| Problem::new(&source, cause))?;
    Node::parse_only(source.file, &text, keys, variables)
}
