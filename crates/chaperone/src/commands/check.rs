//! `chaperone check`.

use std::path::Path;

use anyhow::{Context, anyhow};
use chaperone_audit::SigningKey;

use crate::server::Loaded;
use crate::terminal::{self, count};

pub fn run(path: &Path) -> anyhow::Result<()> {
    let config = load(path)?.config;
    if let Some(path) = &config.settings.audit.key_file {
        SigningKey::read(path).context("cannot use audit.key_file")?;
    }
    let warnings = config.review();
    for warning in &warnings {
        terminal::print(&format!("warning: {warning}"))?;
    }
    Ok(terminal::print(&format!(
        "{} is valid: {}, {}, {}, {} (policy version {})",
        path.display(),
        count(config.settings.upstreams().len(), "upstream"),
        count(config.policy.operations().len(), "operation"),
        count(config.policy.agents().len(), "agent"),
        count(warnings.len(), "warning"),
        config.version
    ))?)
}

/// Loads all that `run` would. The error has a line for each problem.
pub fn load(path: &Path) -> anyhow::Result<Loaded> {
    Loaded::from_file(path).map_err(|problems| {
        let lines: Vec<_> = problems.0.iter().map(|p| terminal::one_line(&p.to_string())).collect();
        anyhow!(lines.join("\nerror: "))
    })
}
