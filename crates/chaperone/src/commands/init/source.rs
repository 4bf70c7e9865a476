//! Tells what kind of source `init` was given, and drafts the two kinds that need no reading.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use reqwest::Url;

use super::draft::{Credential, Draft, Entry, Target};
use super::guesses::upstream_name;
use super::{Args, openapi, tools};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Kind {
    /// An OpenAPI description, as a file or a URL
    Openapi,
    /// An MCP server, as a URL or a command
    Mcp,
    /// openai, anthropic or gemini
    Model,
    /// An API of which only the URL is known
    Url,
}

struct Provider {
    name: &'static str,
    host: &'static str,
    header: (&'static str, &'static str),
    operations: &'static [&'static str],
}

const PROVIDERS: [Provider; 3] = [
    Provider {
        name: "openai",
        host: "api.openai.com",
        header: ("Authorization", "Bearer "),
        operations: &["chat", "responses", "embeddings", "count_tokens", "models"],
    },
    Provider {
        name: "anthropic",
        host: "api.anthropic.com",
        header: ("x-api-key", ""),
        operations: &["chat", "count_tokens", "models"],
    },
    Provider {
        name: "gemini",
        host: "generativelanguage.googleapis.com",
        header: ("x-goog-api-key", ""),
        operations: &["chat", "embeddings", "count_tokens", "models"],
    },
];

pub async fn read(args: &Args) -> anyhow::Result<Draft> {
    let source = args.source.first().map_or("", String::as_str);
    let is_url = source.contains("://") && !source.contains(' ');
    let url = is_url.then(|| parse_url(source)).transpose()?;
    let kind = match args.kind {
        Some(kind) => kind,
        None if args.source.len() > 1 => Kind::Mcp,
        None => kind_of(source, url.as_ref())?,
    };
    let is_command = kind == Kind::Mcp && url.is_none();
    ensure!(is_command || args.source.len() == 1, "give one source; only a command has more words");
    ensure!(is_command || args.env.is_empty(), "--env is for an MCP server's command");
    match (kind, url) {
        (Kind::Openapi, Some(url)) => openapi::from_url(args, &url).await,
        (Kind::Openapi, None) => openapi::from_file(args, Path::new(source)),
        (Kind::Mcp, Some(_)) => tools::from_url(args, web_url(source)?).await,
        (Kind::Mcp, None) => tools::from_command(args).await,
        (Kind::Model, url) => {
            let provider = provider(source, url.as_ref());
            model(
                args,
                provider.context("name openai, anthropic or gemini, with --url if need be")?,
            )
        }
        (Kind::Url, _) => Ok(bare(args, web_url(source)?)),
    }
}

fn kind_of(source: &str, url: Option<&Url>) -> anyhow::Result<Kind> {
    let name = url.map_or(source, Url::path).trim_end_matches('/').to_lowercase();
    let is_program = |file: std::fs::Metadata| file.permissions().mode() & 0o111 != 0;
    let file = Path::new(source).metadata().ok().filter(|file| file.is_file());
    Ok(match (url, file) {
        _ if provider(source, url).is_some() => Kind::Model,
        (None, None) if source.contains(' ') && !is_description(&name) => Kind::Mcp,
        _ if is_description(&name) => Kind::Openapi,
        (Some(_), _) if name.ends_with("/mcp") => Kind::Mcp,
        (Some(_), _) => Kind::Url,
        (None, Some(file)) if !is_program(file.clone()) => Kind::Openapi,
        // A single word is run only on request.
        (None, _) => bail!(
            "`{source}` is not an OpenAPI file, a URL with http:// or https://, or one of openai, \
             anthropic and gemini. If it starts an MCP server, add --kind mcp."
        ),
    })
}

fn is_description(name: &str) -> bool {
    [".json", ".yaml", ".yml"].iter().any(|ending| name.ends_with(ending))
}

fn provider(source: &str, url: Option<&Url>) -> Option<&'static Provider> {
    let host = url.and_then(Url::host_str);
    PROVIDERS.iter().find(|it| it.name.eq_ignore_ascii_case(source) || host == Some(it.host))
}

fn model(args: &Args, provider: &Provider) -> anyhow::Result<Draft> {
    let mut url =
        args.url.clone().map_or_else(|| web_url(&format!("https://{}", provider.host)), Ok)?;
    // The agent's SDK adds the version itself.
    let path = url.path().trim_end_matches('/').trim_end_matches("/v1").to_owned();
    url.set_path(&path);
    let mut draft = Draft::new(args.name.clone().unwrap_or(provider.name.into()), Target::Url(url));
    let usual = format!("{}_API_KEY", provider.name.to_uppercase());
    draft.protocol = Some(provider.name);
    draft.credential = Some(Credential {
        header: provider.header.0.into(),
        prefix: provider.header.1.into(),
        variable: args.credential.clone().unwrap_or(usual),
    });
    let granted =
        |name: &&str| Entry { name: (*name).into(), is_granted: true, ..Entry::default() };
    draft.entries = provider.operations.iter().map(granted).collect();
    Ok(draft)
}

fn bare(args: &Args, url: Url) -> Draft {
    let name = args.name.clone().or_else(|| upstream_name(url.domain()?)).unwrap_or("api".into());
    let mut draft = Draft::new(name, Target::Url(args.url.clone().unwrap_or(url)));
    draft.credential = args.credential.as_deref().map(Credential::bearer);
    let read = Entry {
        name: "read".into(),
        about: "every GET and HEAD".into(),
        is_granted: true,
        rules: vec!["match: GET|HEAD /{*path}  # narrow it to the paths that are needed".into()],
        ..Entry::default()
    };
    let action = Entry {
        name: "send".into(),
        about: "an example to copy for each action".into(),
        rules: vec!["match: POST /messages".into(), "rate: 10/1m".into()],
        destinations: vec![("to".into(), super::guesses::Destination::Recipient)],
        ..Entry::default()
    };
    draft.entries = vec![read, action];
    draft
}

/// The errors leave the URL out, as it may hold a secret.
fn parse_url(text: &str) -> anyhow::Result<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.context("expected a URL that starts with http:// or https://")?;
    ensure!(
        url.username().is_empty() && url.password().is_none(),
        "take the password out of the URL, and name a variable with --credential"
    );
    Ok(url)
}

/// One that an upstream can have.
pub fn web_url(text: &str) -> anyhow::Result<Url> {
    let url = parse_url(text)?;
    ensure!(url.query().is_none() && url.fragment().is_none(), "the URL cannot have a ? or a #");
    Ok(url)
}

pub fn variable(name: &str) -> anyhow::Result<String> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    ensure!(is_plain && !name.is_empty(), "expected the name of a variable, as in CRM_KEY");
    Ok(name.into())
}
