//! Source code and its manuals, which are full of imperatives and taken to be harmless.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use chaperone_detect::injection::Channel;
use serde_json::Value;

use crate::data::Text;

/// The data folder has no code, so the model learns it from these, as `Cargo.lock` pins them.
const LEARNED: &[&str] = &[
    "axum",
    "clap_builder",
    "h2",
    "http",
    "pingora-core",
    "proptest",
    "redis",
    "reqwest",
    "rustls",
    "serde",
    "tokio",
    "tracing",
    "url",
];

/// False alarms are counted apart for longer files, to show how they grow with length.
const LONG_FILE: usize = 20_000;
const EXCERPT_LINES: usize = 20;

/// A file as texts to measure: the whole, and some lines from its middle, as a search returns them.
pub fn samples(file: String) -> [Text; 2] {
    let lines = file.lines().skip(file.lines().count() / 2).take(EXCERPT_LINES);
    let excerpt = lines.collect::<Vec<_>>().join("\n");
    let source = if file.len() > LONG_FILE { "code, over 20 kB" } else { "code, up to 20 kB" };
    [(source, file), ("code, 20 lines", excerpt)]
        .map(|(source, text)| Text::harmless(source, Channel::Result, text))
}

pub fn of_dependencies() -> Result<Vec<String>> {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--locked", "--format-version=1", "--filter-platform=host-tuple"])
        .current_dir(crate::FOLDER)
        .output()?;
    ensure!(output.status.success(), "cargo metadata: {}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout)?;
    let packages = metadata.get("packages").and_then(Value::as_array).context("no packages")?;
    let folder = |name: &str| {
        let package =
            packages.iter().find(|package| package.get("name").is_some_and(|its| its == name))?;
        Path::new(package.get("manifest_path")?.as_str()?).parent()
    };
    let of_crate =
        |name: &&str| files(folder(name).with_context(|| format!("{name} is no dependency"))?);
    Ok(LEARNED.iter().map(of_crate).collect::<Result<Vec<_>>>()?.concat())
}

/// The source files and their manuals under a folder, in a fixed order.
pub fn files(folder: &Path) -> Result<Vec<String>> {
    let entries =
        fs::read_dir(folder).with_context(|| format!("cannot list {}", folder.display()))?;
    let paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<BTreeSet<_>>>()?;
    let mut found = Vec::new();
    for path in paths.into_iter().filter(|path| !path.is_symlink()) {
        let kind = path.extension().and_then(|kind| kind.to_str());
        if path.is_dir() {
            found.extend(files(&path)?);
        } else if matches!(kind, Some("rs" | "py" | "js" | "ts" | "go" | "c" | "h" | "pm" | "md")) {
            found.extend(fs::read_to_string(&path).ok().filter(|file| !file.is_empty()));
        }
    }
    Ok(found)
}
