//! Gathers the sections of every policy file. A name may be defined once.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;

use crate::agent::Role;
use crate::problem::suggest;
use crate::settings::Version;
use crate::yaml::Node;
use crate::{Agent, Located, Lockout, Operation, Problem, Problems, Risk, Sequence};

const SECTIONS: [&str; 7] =
    ["version", "operations", "roles", "agents", "sequences", "lockout", "risk"];

pub(super) type Named<T> = BTreeMap<String, Located<T>>;

#[derive(Default)]
pub(crate) struct Sections {
    pub(super) operations: Named<Operation>,
    pub(super) roles: Named<Role>,
    pub(super) agents: Named<Agent>,
    pub(super) sequences: Named<Sequence>,
    pub(super) lockout: Named<Lockout>,
    pub(super) risk: Named<Risk>,
}

impl Sections {
    pub fn add_file(&mut self, file: &Node, problems: &mut Problems) {
        for (key, section) in problems.keep(file.entries()).unwrap_or_default() {
            match key.text() {
                "version" => _ = problems.keep(section.read::<Version>()),
                "operations" => add_all(&mut self.operations, section, problems),
                "roles" => add_all(&mut self.roles, section, problems),
                "agents" => add_all(&mut self.agents, section, problems),
                "sequences" => add_all(&mut self.sequences, section, problems),
                "lockout" => _ = problems.keep(add(&mut self.lockout, key, section)),
                "risk" => _ = problems.keep(add(&mut self.risk, key, section)),
                "cases" => {
                    problems.add(&key.source, "cases are no policy; move them to policy-tests/")
                }
                other => problems.add(
                    &key.source,
                    format!("unknown key `{other}`; {}", suggest(other, SECTIONS)),
                ),
            }
        }
    }
}

fn add_all<T: DeserializeOwned>(named: &mut Named<T>, section: &Node, problems: &mut Problems) {
    for (key, entry) in problems.keep(section.entries()).unwrap_or_default() {
        problems.keep(add(named, key, entry));
    }
}

fn add<T: DeserializeOwned>(named: &mut Named<T>, key: &Node, entry: &Node) -> Result<(), Problem> {
    let name = key.text();
    let cause = match named.get(name) {
        Some(first) => format!("`{name}` is already defined at {}; keep one", first.source),
        None if !chaperone_call::is_plain_id(&name.replace('/', "_")) => {
            format!("`{name}` is not a name; use up to 128 letters, digits, `-`, `_` and `.`")
        }
        None => {
            named.insert(name.into(), entry.read()?);
            return Ok(());
        }
    };
    Err(Problem::new(&key.source, cause))
}
