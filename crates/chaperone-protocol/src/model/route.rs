//! Which model operation a method and a path stand for.

use chaperone_policy::Protocol;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provider {
    OpenAi,
    Anthropic,
    Gemini,
}

/// The format of a request and its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    ChatCompletions,
    Responses,
    Messages,
    GenerateContent,
    Embeddings,
    CountTokens,
    Models,
}

impl Api {
    /// What follows `<upstream>.` in the operation's name.
    pub fn operation(self) -> &'static str {
        match self {
            Self::ChatCompletions | Self::Messages | Self::GenerateContent => "chat",
            Self::Responses => "responses",
            Self::Embeddings => "embeddings",
            Self::CountTokens => "count_tokens",
            Self::Models => "models",
        }
    }

    /// Whether the model writes an answer, which may propose functions.
    pub fn generates(self) -> bool {
        !matches!(self, Self::Embeddings | Self::CountTokens | Self::Models)
    }

    pub fn is_charged(self) -> bool {
        self.generates() || self == Self::Embeddings
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub provider: Provider,
    pub api: Api,
    /// The model, where the path names it: Gemini's, or an Azure deployment.
    pub model: Option<String>,
    /// Gemini asks for a stream in the path, the others in the body.
    pub streams: bool,
}

impl Provider {
    pub fn of(protocol: Protocol) -> Option<Self> {
        match protocol {
            Protocol::OpenAi => Some(Self::OpenAi),
            Protocol::Anthropic => Some(Self::Anthropic),
            Protocol::Gemini => Some(Self::Gemini),
            Protocol::Rest | Protocol::Mcp => None,
        }
    }
}

impl Route {
    /// Whether a server could take the path for a model's route, though it is not spelled plainly.
    pub fn is_resembled(provider: Provider, method: &str, path: &str) -> bool {
        let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
        let trimmed = decoded.trim_end_matches('/');
        [trimmed, &trimmed.to_ascii_lowercase()]
            .into_iter()
            .filter_map(|plain| Self::find(provider, method, plain))
            .any(|route| route.api != Api::Models)
    }

    /// The route of `<upstream>.<operation>`, if its requests hold a conversation.
    pub fn of_conversation(provider: Provider, operation: &str) -> Option<Self> {
        let api = match (provider, operation) {
            (Provider::OpenAi, "chat") => Api::ChatCompletions,
            (Provider::OpenAi, "responses") => Api::Responses,
            (Provider::Anthropic, "chat") => Api::Messages,
            (Provider::Gemini, "chat") => Api::GenerateContent,
            _ => return None,
        };
        Some(Self { provider, api, model: None, streams: false })
    }

    /// Reads the path after the upstream's prefix. Only the plain spelling of a route is found.
    pub fn find(provider: Provider, method: &str, path: &str) -> Option<Self> {
        let segments: Vec<_> = path.strip_prefix('/')?.split('/').take(8).collect();
        if !segments.iter().all(|segment| is_plain(segment)) {
            return None;
        }
        let (api, model) = match provider {
            Provider::OpenAi => openai(method, &segments)?,
            Provider::Anthropic => anthropic(method, after_version(&segments))?,
            Provider::Gemini => gemini(method, after_version(&segments))?,
        };
        let streams = path.ends_with(":streamGenerateContent");
        Some(Self { provider, api, model: model.map(str::to_owned), streams })
    }
}

fn openai<'a>(method: &str, path: &[&'a str]) -> Option<(Api, Option<&'a str>)> {
    // Azure has `/openai` before the version, and Gemini's compatible API has it after.
    let path = after_version(path.strip_prefix(&["openai"]).unwrap_or(path));
    let (deployment, path) = match path.strip_prefix(&["openai"]).unwrap_or(path) {
        ["deployments", name, rest @ ..] => (Some(*name), rest),
        rest => (None, rest),
    };
    let api = match (method, path) {
        ("POST", ["chat", "completions"]) => Api::ChatCompletions,
        ("POST", ["responses"]) => Api::Responses,
        ("POST", ["responses", "input_tokens"]) => Api::CountTokens,
        ("POST", ["embeddings"]) => Api::Embeddings,
        _ => return models(method, path),
    };
    Some((api, deployment))
}

fn anthropic<'a>(method: &str, path: &[&'a str]) -> Option<(Api, Option<&'a str>)> {
    match (method, path) {
        ("POST", ["messages"]) => Some((Api::Messages, None)),
        ("POST", ["messages", "count_tokens"]) => Some((Api::CountTokens, None)),
        _ => models(method, path),
    }
}

fn gemini<'a>(method: &str, path: &[&'a str]) -> Option<(Api, Option<&'a str>)> {
    let path = path.strip_prefix(&["publishers", "google"]).unwrap_or(path);
    let Some((model, verb)) = path.last()?.split_once(':') else {
        return models(method, path);
    };
    let api = match verb {
        "generateContent" | "streamGenerateContent" => Api::GenerateContent,
        "embedContent" | "batchEmbedContents" => Api::Embeddings,
        "countTokens" => Api::CountTokens,
        _ => return None,
    };
    matches!((method, path), ("POST", ["models", _])).then_some((api, Some(model)))
}

fn models<'a>(method: &str, path: &[&'a str]) -> Option<(Api, Option<&'a str>)> {
    match (method, path) {
        ("GET", ["models"]) => Some((Api::Models, None)),
        ("GET", ["models", model]) => Some((Api::Models, Some(model))),
        _ => None,
    }
}

/// The version is optional, since the upstream's URL may hold it.
fn after_version<'p, 'a>(path: &'p [&'a str]) -> &'p [&'a str] {
    match path {
        [first, rest @ ..] if matches!(first.as_bytes(), [b'v', b'0'..=b'9', ..]) => rest,
        _ => path,
    }
}

fn is_plain(segment: &str) -> bool {
    segment.starts_with(|first: char| first.is_ascii_alphanumeric())
        && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:@".contains(&byte))
}
