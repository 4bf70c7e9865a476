//! A model request: its params, its conversation and its limits.

use chaperone_call::json::{self, Kind, Node};
use chaperone_call::{Control, Params, Refusal, Said, Value};
use chaperone_detect::document::Document;

use super::fields::{each, first, given, has_two_spellings, is_spelling_of, raw};
use super::history::History;
use super::texts::{self, Piece};
use super::tokens::InputSize;
use super::{Api, Provider, Route, chat, gemini, instructions, messages, responses};
use crate::splice::Splice;

/// The fields that decide what a call costs and how its answer is read. A server that ignores
/// case would take another spelling of one of them, which the proxy had not read.
const DECIDING: [&str; 11] = [
    "model",
    "stream",
    "stream_options",
    "n",
    "max_tokens",
    "max_completion_tokens",
    "max_output_tokens",
    "background",
    "tools",
    "mcp_servers",
    "fallbacks",
];

/// What the agent's policy asks of its model requests.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    pub has_budget: bool,
    pub checks_functions: bool,
}

pub struct Request<'a> {
    route: &'a Route,
    body: &'a [u8],
    root: Node<'a>,
}

impl<'a> Request<'a> {
    /// Refuses a request that has more than one reading.
    pub fn read(route: &'a Route, query: &str, body: &'a [u8]) -> Result<Self, Refusal> {
        let body = match route.api {
            Api::Models if body.is_empty() => b"{}",
            Api::Models => return Err(Refusal::malformed("a request for models has no body")),
            _ => body,
        };
        let root = parse(body)?;
        if !matches!(root.kind, Kind::Object(_)) {
            return Err(Refusal::malformed("the body is not a JSON object"));
        }
        let request = Self { route, body, root };
        request.check_reading(query)?;
        Ok(request)
    }

    /// Refuses a request that would let spend or a function call go unchecked.
    pub fn check_escapes(&self, terms: Terms) -> Result<(), Refusal> {
        let escape = match self.route.api {
            Api::Responses => responses::escape(&self.root, terms),
            Api::Messages => messages::escape(&self.root, terms),
            Api::GenerateContent => gemini::escape(&self.root, terms),
            _ => None,
        };
        escape.map_or(Ok(()), |reason| Err(Refusal::new(Control::ParameterGuards, reason)))
    }

    /// The model in the path if there is one, since the provider then ignores the body's.
    pub(super) fn model(&self) -> Option<&str> {
        self.route.model.as_deref().or_else(|| self.root.get("model")?.as_str())
    }

    pub fn streams(&self) -> bool {
        self.route.streams || self.root.get("stream").and_then(Node::as_bool) == Some(true)
    }

    pub fn params(&self) -> Params {
        let in_path = self.route.model.as_deref();
        let fields = self.root.fields().iter();
        let fields = fields.filter(|(name, _)| in_path.is_none() || name != "model");
        let mut params: Params = match self.route.provider {
            Provider::Gemini => fields.map(|(name, value)| gemini::param(name, value)).collect(),
            _ => fields.map(|(name, value)| (name.clone(), value.to_value())).collect(),
        };
        if let Some(model) = in_path {
            params.push("model", Value::String(model.into()));
        }
        params
    }

    pub fn said(&self) -> Vec<Said> {
        let mut history = History::default();
        match self.route.api {
            Api::ChatCompletions => chat::recall(&mut history, &self.root),
            Api::Responses => responses::recall(&mut history, &self.root),
            Api::Messages => messages::recall(&mut history, &self.root),
            Api::GenerateContent => gemini::recall(&mut history, self.body, &self.root),
            Api::Embeddings | Api::CountTokens | Api::Models => {}
        }
        history.finish()
    }

    pub(super) fn input_size(&self) -> InputSize {
        InputSize::of(self.body, &self.root)
    }

    /// The most tokens that one choice may have, if the request says.
    pub(super) fn output_limit(&self) -> Result<Option<u64>, Refusal> {
        let limit = match self.route.api {
            // Servers differ in which of the two wins.
            Api::ChatCompletions => {
                whole(&self.root, "max_tokens")?.max(whole(&self.root, "max_completion_tokens")?)
            }
            Api::Responses => whole(&self.root, "max_output_tokens")?,
            Api::Messages => return whole(&self.root, "max_tokens"),
            Api::GenerateContent => self.generation_config("maxOutputTokens")?,
            Api::Embeddings | Api::CountTokens | Api::Models => return Ok(Some(0)),
        };
        // Some servers read 0 as no limit.
        Ok(limit.filter(|limit| *limit > 0))
    }

    /// How many choices or candidates it asks for.
    pub(super) fn choices(&self) -> Result<u64, Refusal> {
        let choices = match self.route.api {
            Api::ChatCompletions => whole(&self.root, "n")?,
            Api::GenerateContent => self.generation_config("candidateCount")?,
            _ => None,
        };
        Ok(choices.unwrap_or(1).max(1))
    }

    /// Whether it asks for a stream that would not tell its usage.
    pub fn hides_usage(&self) -> bool {
        let asks = given(&self.root, "stream_options")
            .and_then(|options| options.get("include_usage")?.as_bool());
        self.route.api == Api::ChatCompletions && self.streams() && asks != Some(true)
    }

    /// The JSON values that hold the text which it sends to the provider.
    pub fn texts(&self) -> Vec<Document<'a>> {
        self.text_nodes().into_iter().map(|node| Document::json(raw(self.body, node))).collect()
    }

    /// The body with the edits made to its [`Request::texts`], and with standing instructions.
    /// `None` if that changes nothing.
    pub fn rewritten(
        &self,
        texts: &[Document<'_>],
        standing: Option<&str>,
    ) -> Result<Option<Vec<u8>>, Refusal> {
        let mut splice = Splice::default();
        let nodes = if texts.is_empty() { Vec::new() } else { self.text_nodes() };
        for (node, text) in nodes.into_iter().zip(texts) {
            text.edited().into_iter().for_each(|edited| splice.replace(node.span.clone(), edited));
        }
        let edited = (!splice.is_empty()).then(|| splice.apply(self.body));
        let Some(standing) = standing else { return Ok(edited) };
        // A second step, since they may go inside a text that has just been replaced.
        let (body, mut splice) = (edited.as_deref().unwrap_or(self.body), Splice::default());
        instructions::add(self.route.api, &parse(body)?, standing, &mut splice)?;
        Ok((!splice.is_empty()).then(|| splice.apply(body)).or(edited))
    }

    fn text_nodes(&self) -> Vec<&Node<'a>> {
        let mut nodes = Vec::new();
        texts::visit(&self.root, &mut |piece| {
            if let Piece::Text(node) | Piece::Data(node) = piece {
                nodes.push(node);
            }
        });
        nodes.extend(texts::labels(&self.root));
        nodes
    }

    /// Gives the request an output limit, and makes its stream tell its usage.
    pub fn amend(&self, splice: &mut Splice, output_limit: Option<u64>, ask_usage: bool) {
        let mut top = Vec::new();
        let mut set = |holder: Option<&'static str>, name: &'static str, json: String| {
            let Some(holder) = holder else { return top.push((name, json)) };
            match first(&self.root, holder) {
                Some(object) => splice.set_field(object, spelling(object, name), &json),
                None => top.push((spelling(&self.root, holder), format!(r#"{{"{name}":{json}}}"#))),
            }
        };
        if let Some(limit) = output_limit.map(|limit| limit.to_string()) {
            match self.route.api {
                Api::GenerateContent => set(Some("generationConfig"), "maxOutputTokens", limit),
                Api::Responses => set(None, "max_output_tokens", limit),
                Api::ChatCompletions if given(&self.root, "max_tokens").is_none() => {
                    set(None, "max_completion_tokens", limit);
                }
                _ => set(None, "max_tokens", limit),
            }
        }
        if ask_usage {
            set(Some("stream_options"), "include_usage", "true".to_owned());
        }
        let top: Vec<_> = top.iter().map(|(name, json)| (*name, json.as_str())).collect();
        splice.set_fields(&self.root, &top);
    }

    fn generation_config(&self, name: &'static str) -> Result<Option<u64>, Refusal> {
        first(&self.root, "generationConfig").map_or(Ok(None), |config| whole(config, name))
    }

    fn check_reading(&self, query: &str) -> Result<(), Refusal> {
        let is_gemini = self.route.provider == Provider::Gemini;
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let is_harmless = match (&*name, &*value) {
                ("alt" | "$alt", "sse" | "json") | ("prettyPrint", _) => true,
                // Google's other parameters change the form of the answer, or cut its usage out.
                _ if is_gemini => self.route.api == Api::Models,
                _ => !DECIDING.iter().any(|known| is_spelling_of(&name, known)),
            };
            if !is_harmless {
                return Err(Refusal::malformed(
                    "the query has a parameter that the proxy cannot follow",
                ));
            }
        }
        let is_ambiguous = match self.route.provider {
            Provider::Gemini => gemini::has_two_spellings(&self.root),
            _ => each(&self.root, "stream_options").chain([&self.root]).any(has_two_spellings),
        };
        if is_ambiguous {
            return Err(Refusal::malformed(
                "the body has field names that servers read differently",
            ));
        }
        for (name, value) in self.root.fields() {
            let is_right = match (name.as_str(), &value.kind) {
                (_, Kind::Null) => true,
                ("model", kind) => matches!(kind, Kind::String(_)),
                ("stream" | "background", kind) => matches!(kind, Kind::Bool(_)),
                ("stream_options" | "generationConfig" | "generation_config", kind) => {
                    matches!(kind, Kind::Object(_))
                }
                _ => true,
            };
            if !is_right {
                return Err(Refusal::malformed(format!("{name} has the wrong type")));
            }
            let misspelt = |known: &&str| name != *known && is_spelling_of(name, known);
            if let Some(known) = DECIDING.into_iter().chain(["generationConfig"]).find(misspelt)
                && name != "generation_config"
            {
                return Err(Refusal::malformed(format!(
                    "the body has another spelling of {known}"
                )));
            }
        }
        Ok(())
    }
}

fn parse(body: &[u8]) -> Result<Node<'_>, Refusal> {
    json::parse(body)
        .map_err(|error| Refusal::malformed(format!("the body cannot be read: {error}")))
}

fn whole(object: &Node<'_>, name: &'static str) -> Result<Option<u64>, Refusal> {
    let value = given(object, spelling(object, name));
    let wrong = || Refusal::malformed(format!("{name} is not a whole number of 0 or more"));
    value.map(|value| value.as_u64().ok_or_else(wrong)).transpose()
}

/// The way in which an object spells a name.
fn spelling<'n>(object: &'n Node<'_>, name: &'static str) -> &'n str {
    let mut keys = object.fields().iter().map(|(key, _)| key.as_str());
    keys.find(|key| is_spelling_of(key, name)).unwrap_or(name)
}
