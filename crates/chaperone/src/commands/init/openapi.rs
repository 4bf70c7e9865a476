//! A draft from an OpenAPI description: its reads are granted, and its actions are listed.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use chaperone_policy::openapi::{Survey, Surveyed, survey};
use chaperone_telemetry::outbound;
use reqwest::Url;

use super::draft::{Credential, Draft, Entry, Target};
use super::guesses::{Destination, names_an_action, upstream_name};
use super::source::web_url;
use super::{Args, mcp_client};

const MAX_BYTES: usize = 16 << 20;
const MIN_SCOPED: usize = 20;

pub fn from_file(args: &Args, path: &Path) -> anyhow::Result<Draft> {
    let mut draft = draft(args, survey(path)?, None)?;
    let relative = seen_from(&args.dir, path)?.into_os_string().into_string().ok();
    draft.openapi = Some(relative.context("the description's path is not UTF-8")?);
    Ok(draft)
}

/// The description is kept beside the config, so that the service cannot widen the policy later.
pub async fn from_url(args: &Args, url: &Url) -> anyhow::Result<Draft> {
    let content = fetch(args, url).await.context("cannot fetch the description")?;
    let ending = if content.trim_ascii_start().starts_with(b"{") { "json" } else { "yaml" };
    let folder = tempfile::tempdir()?;
    let copy = folder.path().join(format!("openapi.{ending}"));
    std::fs::write(&copy, &content)?;
    let mut draft = draft(args, survey(&copy)?, Some(url))?;
    let name = format!("{}.openapi.{ending}", draft.name);
    (draft.openapi, draft.download) = (Some(name.clone()), Some((name, content)));
    Ok(draft)
}

async fn fetch(args: &Args, url: &Url) -> anyhow::Result<Vec<u8>> {
    let request = mcp_client::http(args)?.get(url.clone()).timeout(Duration::from_secs(30));
    let response = request.send().await.map_err(reqwest::Error::without_url)?;
    ensure!(response.status().is_success(), "the server answered {}", response.status());
    let content = outbound::read_body(response, MAX_BYTES).await?;
    ensure!(content.len() <= MAX_BYTES, "it is larger than {} MiB", MAX_BYTES >> 20);
    Ok(content)
}

fn draft(args: &Args, survey: Survey, fetched_from: Option<&Url>) -> anyhow::Result<Draft> {
    ensure!(!survey.operations.is_empty(), "the description has no operations");
    // A description that names no server means the one that it was fetched from.
    let mut servers = survey.servers.iter().map(String::as_str).chain(["/"]);
    let named = servers.find_map(|server| match fetched_from {
        Some(base) => web_url(base.join(server).ok()?.as_str()).ok(),
        None => web_url(server).ok(),
    });
    let url = args.url.clone().or(named).context(
        "the description does not say where the API is; add --url, as in \
         --url http://127.0.0.1:8000",
    )?;
    let name = args.name.clone().or_else(|| upstream_name(survey.title.as_deref()?));
    let mut draft = Draft::new(name.unwrap_or("api".into()), Target::Url(url.clone()));
    if args.url.is_none() {
        draft.notes.push(format!("Calls go to {url}. Change `url` if that is not your server."));
    }
    draft.credential = match survey.auth_header {
        Some((header, prefix)) => {
            let usual = format!("{}_API_KEY", draft.name.to_uppercase().replace('-', "_"));
            Some(Credential { header, prefix, variable: args.credential.clone().unwrap_or(usual) })
        }
        None => args.credential.as_deref().map(Credential::bearer),
    };
    let scopes = scopes(&survey.operations);
    draft.entries = survey.operations.into_iter().map(|own| entry(own, &scopes)).collect();
    Ok(draft)
}

/// The parameters that most paths of a large API have, as in `/accounts/{account}/…`. They say
/// whose the call is, and not where anything goes.
fn scopes(operations: &[Surveyed]) -> Vec<String> {
    let mut counts = BTreeMap::<_, usize>::new();
    let opened = operations.iter().flat_map(|own| own.path.split('{').skip(1));
    for (name, _) in opened.filter_map(|rest| rest.split_once('}')) {
        *counts.entry(name).or_default() += 1;
    }
    counts.retain(|_, count| *count >= MIN_SCOPED && *count > operations.len() / 2);
    counts.into_keys().map(Into::into).collect()
}

fn entry(Surveyed { name, method, path, summary, fields }: Surveyed, scopes: &[String]) -> Entry {
    let is_safe_method = matches!(method.as_str(), "GET" | "HEAD");
    let acts = !is_safe_method || names_an_action(&name);
    let is_scope = |name: &String| scopes.contains(name) && path.contains(&format!("{{{name}}}"));
    let texts =
        fields.into_iter().filter(|field| field.kind != "boolean" && !is_scope(&field.path));
    let destinations = texts.filter_map(|field| {
        let destination = Destination::of(&field.path, field.format.as_deref())?;
        // A read that fetches a URL can carry data out in it.
        (acts || destination == Destination::Url).then_some((field.path, destination))
    });
    Entry {
        about: summary.map_or(format!("{method} {path}"), |it| format!("{method} {path}: {it}")),
        is_granted: !acts,
        rules: Vec::from_iter((acts && is_safe_method).then(|| "acts: true  # by its name".into())),
        destinations: destinations.collect(),
        name,
    }
}

/// The way from `folder`, which need not exist yet, to `file`.
fn seen_from(folder: &Path, file: &Path) -> anyhow::Result<PathBuf> {
    let (folder, file) = (resolved(folder)?, resolved(file)?);
    let shared = folder.components().zip(file.components()).take_while(|(a, b)| a == b).count();
    if shared <= 1 {
        return Ok(file);
    }
    let up = folder.components().skip(shared).map(|_| Component::ParentDir);
    Ok(up.chain(file.components().skip(shared)).collect())
}

fn resolved(path: &Path) -> anyhow::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        match part {
            Component::ParentDir => _ = resolved.pop(),
            _ => resolved.push(part),
        }
        if resolved.is_dir() {
            resolved = resolved.canonicalize()?;
        }
    }
    Ok(resolved)
}
