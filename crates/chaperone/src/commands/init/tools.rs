//! A draft from the tools that an MCP server lists.
//!
//! Annotations are the server's own claims. So a tool is granted only if it says that it only
//! reads, and nothing else about it says otherwise.

use std::path::Path;

use anyhow::{Context, ensure};
use chaperone_call::is_plain_id;
use chaperone_detect::injection::{self, Channel, DEFAULT_THRESHOLD};
use reqwest::Url;
use serde_json::Value;

use super::Args;
use super::draft::{Credential, Draft, Entry, Target};
use super::guesses::{Destination, names_an_action};
use super::mcp_client::{Server, http};
use crate::terminal::count;

const MAX_DEPTH: usize = 8;
const MAX_STEPS: usize = 2_000;

pub async fn from_url(args: &Args, url: Url) -> anyhow::Result<Draft> {
    let tools = Server::at(http(args)?, url.clone()).tools().await?;
    let mut draft = draft(args, Target::Url(args.url.clone().unwrap_or(url)), &tools);
    draft.credential = args.credential.as_deref().map(Credential::bearer);
    Ok(draft)
}

pub async fn from_command(args: &Args) -> anyhow::Result<Draft> {
    ensure!(args.url.is_none(), "a command has no --url");
    ensure!(args.credential.is_none(), "a command gets its secrets through --env");
    let mut argv = match args.source.as_slice() {
        [line] if !Path::new(line).is_file() => {
            shlex::split(line).context("the command has a quote that is not closed")?
        }
        words => words.to_vec(),
    };
    // The proxy starts the command in the config's folder, where a relative path leads elsewhere.
    if args.dir != Path::new(".") {
        for (place, word) in argv.iter_mut().enumerate() {
            if (place > 0 || word.contains('/')) && Path::new(word).exists() {
                *word = std::path::absolute(&word)?.to_string_lossy().into_owned();
            }
        }
    }
    let tools = Server::start(&argv, &args.env)?.tools().await?;
    Ok(draft(args, Target::Command { argv, env: args.env.clone() }, &tools))
}

fn draft(args: &Args, target: Target, tools: &[Value]) -> Draft {
    let mut draft = Draft::new(args.name.clone().unwrap_or("tools".into()), target);
    draft.protocol = Some("mcp");
    // A name such as `*` would be read as a wildcard, and two tools of one name as one.
    let mut names = std::collections::HashMap::new();
    let name_of = |tool: &Value| tool.get("name")?.as_str().map(str::to_owned);
    tools.iter().filter_map(name_of).for_each(|name| *names.entry(name).or_insert(0) += 1);
    for tool in tools {
        let is_usable = |name: &String| {
            is_plain_id(name)
                && is_plain_id(&format!("{}.{name}", draft.name))
                && names.get(name) == Some(&1)
        };
        if let Some(name) = name_of(tool).filter(is_usable) {
            draft.entries.push(entry(name, tool));
        }
    }
    if let left @ 1.. = tools.len() - draft.entries.len() {
        let left = count(left, "tool");
        draft.notes.push(format!("Left out for a repeated name, or one that is no name: {left}."));
    }
    if draft.entries.iter().any(|entry| entry.is_granted) {
        draft.notes.push("That these only read is the server's own claim: look them over.".into());
    }
    draft
}

fn entry(name: String, tool: &Value) -> Entry {
    let description = tool.get("description").and_then(Value::as_str).unwrap_or_default();
    let hint = |name: &str| tool.get("annotations")?.get(name)?.as_bool();
    let root = tool.get("inputSchema").unwrap_or(&Value::Null);
    let mut fields = Fields { root, steps: 0, destinations: Vec::new() };
    fields.gather(root, "", 0);
    let takes_url = fields.destinations.iter().any(|(_, it)| *it == Destination::Url);
    let doubt = match (hint("readOnlyHint"), hint("destructiveHint")) {
        _ if injection::scan(description, Channel::ToolDescription).score >= DEFAULT_THRESHOLD => {
            Some("its description looks like an injection")
        }
        (_, Some(true)) => Some("destructive"),
        (None, _) => Some("does not say that it only reads"),
        (Some(false), _) => Some("acts"),
        _ if names_an_action(&name) => Some("claims to only read, but not by its name"),
        _ if takes_url => Some("reads, but a URL can carry data out"),
        _ => None,
    };
    match doubt {
        Some(doubt) => Entry {
            name,
            about: format!("({doubt}) {description}"),
            destinations: fields.destinations,
            ..Entry::default()
        },
        None => Entry {
            name,
            about: description.into(),
            is_granted: true,
            rules: vec!["acts: false  # as the server says".into()],
            ..Entry::default()
        },
    }
}

/// Walks an input schema, whose `$ref`s can be cyclic or fan out.
struct Fields<'a> {
    root: &'a Value,
    steps: usize,
    destinations: Vec<(String, Destination)>,
}

impl Fields<'_> {
    fn gather(&mut self, schema: &Value, path: &str, depth: usize) {
        self.steps += 1;
        if depth > MAX_DEPTH || self.steps > MAX_STEPS {
            return;
        }
        let text = |keyword: &str| schema.get(keyword).and_then(Value::as_str);
        let target = text("$ref").and_then(|to| self.root.pointer(to.strip_prefix('#')?));
        let branches = ["allOf", "anyOf", "oneOf"].into_iter();
        let branches = branches.filter_map(|keyword| schema.get(keyword)?.as_array()).flatten();
        target.into_iter().chain(branches).for_each(|branch| self.gather(branch, path, depth + 1));
        if let Some(items) = schema.get("items") {
            self.gather(items, &format!("{path}[]"), depth + 1);
        }
        for (name, field) in
            schema.get("properties").and_then(Value::as_object).into_iter().flatten()
        {
            let path = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
            self.gather(field, &path, depth + 1);
        }
        let kinds = schema.get("type").into_iter();
        let mut kinds =
            kinds.flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), |all| all));
        if kinds.any(|kind| kind == "string" || kind == "integer") {
            self.destinations
                .extend(Destination::of(path, text("format")).map(|it| (path.into(), it)));
        }
    }
}
