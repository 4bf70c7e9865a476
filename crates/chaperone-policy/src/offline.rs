//! The config for trying rules out, in `test`, `learn`, `replay` and as a candidate: with nothing
//! that reaches out of the process or holds a secret. Those keys go before variables are filled,
//! so none need be set.

use std::cell::{Cell, RefCell};
use std::path::Path;

use crate::yaml::{Kind, Node};
use crate::{Config, PolicyFile, Problem, Problems, Sources};

/// Of `proxy.yaml`, all that bears on a verdict. Any other key is dropped.
const KEPT: [&str; 8] = [
    "version",
    "policies",
    "upstreams",
    "limits",
    "sessions",
    "approvals",
    "inspection",
    "local_models",
];
const DROPPED: [&str; 13] = [
    "approvals.webhook",
    "upstreams.*.credential.file",
    "upstreams.*.credential.vault",
    "upstreams.*.credential.oauth",
    "upstreams.*.tls",
    "upstreams.*.env",
    "upstreams.*.command",
    "agents.*.owner",
    "agents.*.keys",
    "agents.*.certificates",
    "agents.*.addresses",
    "agents.*.session.signed",
    "agents.*.webhook",
];
/// These are dropped too, and a verdict can differ for it.
const SERVICES: [&str; 6] = [
    "inspection.injection_classifier",
    "inspection.azure",
    "inspection.openai",
    "agents.*.moderation",
    "agents.*.risk.judge",
    "risk.judge",
];
const SHADOW: [&str; 2] = ["operations.*.shadow", "agents.*.shadow"];

pub struct Offline {
    pub config: Config,
    /// The rules that ask a service.
    pub left_out: Vec<Problem>,
}

impl Config {
    /// With these files in place of the policy that `policies` names.
    pub fn load_offline(path: &Path, files: &[PolicyFile]) -> Result<Offline, Problems> {
        load(path, Some(files), &[])
    }

    /// The policy that `policies` names, as it is once shadow mode is off.
    pub fn load_offline_enforced(path: &Path) -> Result<Offline, Problems> {
        load(path, None, &SHADOW)
    }
}

fn load(path: &Path, instead: Option<&[PolicyFile]>, more: &[&str]) -> Result<Offline, Problems> {
    let (left_out, is_first) = (RefCell::new(Vec::new()), Cell::new(true));
    let edit = |root: &mut Node| {
        if is_first.replace(false) {
            trim_settings(root);
        }
        DROPPED.iter().chain(more).for_each(|path| _ = remove(root, path));
        for key in SERVICES.iter().flat_map(|path| remove(root, path)) {
            let cause = format!("`{}` asks a service, so it is left out", key.text());
            left_out.borrow_mut().push(Problem::new(&key.source, cause));
        }
    };
    let variables = |name: &str| std::env::var(name).ok();
    let config = Config::compile(path, &variables, &edit, &mut Sources::default(), instead)?;
    Ok(Offline { config, left_out: left_out.into_inner() })
}

fn trim_settings(root: &mut Node) {
    let Kind::Map(entries) = &mut root.kind else { return };
    entries.retain(|(key, _)| KEPT.contains(&key.text()));
    for (_, upstreams) in entries.iter_mut().filter(|(key, _)| key.text() == "upstreams") {
        let Kind::Map(upstreams) = &mut upstreams.kind else { continue };
        for (_, upstream) in upstreams {
            upstream.set("url", "http://upstream.invalid");
            // Its header stays, as a description may require that one of the agent otherwise.
            let Kind::Map(keys) = &mut upstream.kind else { continue };
            for (_, credential) in keys.iter_mut().filter(|(key, _)| key.text() == "credential") {
                credential.set("value", "never sent");
            }
        }
    }
}

/// Gives the keys that it removed. A `*` in the path stands for any key.
fn remove(node: &mut Node, path: &str) -> Vec<Node> {
    let Kind::Map(entries) = &mut node.kind else { return Vec::new() };
    match path.split_once('.') {
        Some((first, rest)) => {
            let below = entries.iter_mut().filter(|(key, _)| first == "*" || key.text() == first);
            below.flat_map(|(_, value)| remove(value, rest)).collect()
        }
        None => entries.extract_if(.., |(key, _)| key.text() == path).map(|(key, _)| key).collect(),
    }
}
