//! `chaperone check`.

use std::path::Path;

use anyhow::{anyhow, ensure};
use chaperone_audit::SigningKey;
use chaperone_call::RuleSource;
use chaperone_policy::{Concern, Config, Posture, Problem, Problems, Warning};
use serde::Serialize;
use serde_json::json;

use crate::server::Loaded;
use crate::terminal::{self, count, one_line};

#[derive(clap::Args)]
pub struct Args {
    /// Fail on a warning too
    #[arg(long)]
    strict: bool,
    /// Warnings that --strict lets pass, such as wildcard; may be repeated
    #[arg(long, value_name = "CONCERN", requires = "strict", value_parser = concern)]
    except: Vec<Concern>,
    /// Print the errors, the warnings and the score as JSON
    #[arg(long)]
    json: bool,
}

/// Of the main config, or of one tenant.
#[derive(Serialize)]
struct Review<'a> {
    tenant: Option<&'a str>,
    version: &'a str,
    upstreams: usize,
    operations: usize,
    agents: usize,
    warnings: Vec<Remark>,
    notes: Vec<Remark>,
    posture: Posture,
}

#[derive(Serialize)]
struct Remark {
    concern: Concern,
    #[serde(flatten)]
    problem: Problem,
}

#[derive(Serialize)]
struct Report<'a> {
    ok: bool,
    errors: [Problem; 0],
    #[serde(flatten)]
    main: Review<'a>,
    tenants: Vec<Review<'a>>,
}

impl Args {
    pub fn run(self, path: &Path) -> anyhow::Result<()> {
        let loaded = present(path).and_then(load_with_keys).map_err(|it| failure(it, self.json))?;
        let main = Review::of(&loaded.config);
        let tenants: Vec<_> = loaded.tenants.iter().map(|it| Review::of(&it.config)).collect();
        let warnings = tenants.iter().chain([&main]).flat_map(|review| &review.warnings);
        let warnings = warnings.filter(|it| !self.except.contains(&it.concern)).count();
        let ok = !self.strict || warnings == 0;
        if self.json {
            terminal::print(&serde_json::to_string(&Report { ok, errors: [], main, tenants })?)?;
        } else {
            let reviews = [&main].into_iter().chain(&tenants).map(|review| review.to_text(path));
            terminal::print(&reviews.collect::<Vec<_>>().join("\n\n"))?;
        }
        ensure!(ok, "--strict fails on {}", count(warnings, "warning"));
        Ok(())
    }
}

impl<'a> Review<'a> {
    fn of(config: &'a Config) -> Self {
        let all = config.warnings();
        let posture = Posture::of(&all);
        let remarks =
            all.into_iter().map(|Warning { concern, problem }| Remark { concern, problem });
        let (notes, warnings) = remarks.partition(|remark| remark.concern == Concern::Note);
        Self {
            tenant: config.settings.tenant.as_deref(),
            version: &config.version,
            upstreams: config.settings.upstreams().len(),
            operations: config.policy.operations().len(),
            agents: config.policy.agents().len(),
            warnings,
            notes,
            posture,
        }
    }

    fn to_text(&self, path: &Path) -> String {
        let whose = self.tenant.map(|name| format!("tenant {name}"));
        let prefix = whose.as_ref().map(|whose| format!("{whose}: ")).unwrap_or_default();
        let warnings = self.warnings.iter().map(|it| format!("warning: {prefix}{}", it.problem));
        let notes = self.notes.iter().map(|it| format!("note: {prefix}{}", it.problem));
        let mut lines: Vec<_> = notes.chain(warnings).collect();
        lines.push(format!(
            "{} is valid: {}, {}, {}, {} (policy version {})",
            whose.unwrap_or(path.display().to_string()),
            count(self.upstreams, "upstream"),
            count(self.operations, "operation"),
            count(self.agents, "agent"),
            count(self.warnings.len(), "warning"),
            self.version
        ));
        let Posture { score, advice } = &self.posture;
        let more = if advice.is_empty() { "" } else { ". To raise it:" };
        lines.push(format!("Posture score: {score}/100{more}"));
        lines.extend(advice.iter().map(|it| format!("  +{:<3}{}", it.points, it.fix)));
        lines.iter().map(|line| one_line(line)).collect::<Vec<_>>().join("\n")
    }
}

fn concern(name: &str) -> serde_json::Result<Concern> {
    serde_json::from_value(name.into())
}

fn load_with_keys(path: &Path) -> Result<Loaded, Problems> {
    let loaded = Loaded::from_file(path)?;
    for one in [&loaded].into_iter().chain(&loaded.tenants) {
        if let Some(file) = &one.config.settings.audit.key_file {
            let unusable = |cause| about(path, format!("cannot use audit.key_file: {cause}"));
            SigningKey::read(file).map_err(|error| unusable(format!("{:#}", anyhow!(error))))?;
        }
    }
    Ok(loaded)
}

/// The config file's absence as a problem like any other, so that it has a JSON form.
pub fn present(path: &Path) -> Result<&Path, Problems> {
    super::existing(path).map_err(|error| {
        let said = error.to_string();
        about(path, said.trim_start_matches(&*path.to_string_lossy()).trim_start().into())
    })
}

pub fn about(path: &Path, cause: String) -> Problems {
    Problem::new(&RuleSource { file: path.to_string_lossy().into(), line: 0 }, cause).into()
}

/// Loads all that `run` would.
pub fn load(path: &Path) -> anyhow::Result<Loaded> {
    Loaded::from_file(path).map_err(|problems| failure(problems, false))
}

/// An error with a line for each problem. With `json`, they also go to standard output.
pub fn failure(problems: Problems, json: bool) -> anyhow::Error {
    if json {
        _ = terminal::print(&json!({"ok": false, "errors": problems.0}).to_string());
    }
    let lines: Vec<_> = problems.0.iter().map(|problem| one_line(&problem.to_string())).collect();
    anyhow!(lines.join("\nerror: "))
}
