//! An answer that comes whole.

use std::sync::Arc;

use chaperone_call::json::{self, JsonError, Kind, Node};
use chaperone_detect::private::Kinds;
use chaperone_detect::redact::Placeholders;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::fields::{each, text};
use super::function::{Hearing, MAX_CALLS};
use super::mask::Mask;
use super::{Api, Judge, Meter, Usage, chat, gemini, messages, responses};
use crate::coding::CodingError;
use crate::splice::Splice;
use crate::sse::SseError;

/// Why an answer cannot be passed on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AnswerError {
    #[error(transparent)]
    Json(#[from] JsonError),
    #[error(transparent)]
    Sse(#[from] SseError),
    #[error("it {0}")]
    Coding(#[from] CodingError),
    #[error("it breaks the rules of its format: {0}")]
    Irregular(&'static str),
    #[error("it proposes more than {MAX_CALLS} function calls")]
    TooManyCalls,
    #[error("more than {0} bytes of it would have to be held back")]
    TooLong(usize),
    #[error("it ended before the model had finished")]
    CutShort,
}

/// What is done to an answer on its way to the agent.
pub struct Rules<J> {
    /// Without one, function calls pass unchecked.
    pub judge: Option<J>,
    /// What is masked in the model's prose.
    pub mask: Kinds,
    /// What is put back in its prose and its calls, before they are judged.
    pub placeholders: Arc<Placeholders>,
    /// Keeps the chunk with the usage from an agent that did not ask for it and may trip on it.
    pub hides_usage: bool,
}

/// Measures an answer, masks it, and takes the refused calls out of it.
///
/// Gives the new body, or `None` if the answer may pass as it is.
pub async fn read_answer(
    api: Api,
    body: &[u8],
    meter: &mut Meter,
    rules: Rules<impl Judge>,
) -> Result<Option<Vec<u8>>, AnswerError> {
    meter.closed = true;
    if !api.generates() {
        meter.report(embedding_usage(body));
        return Ok(None);
    }
    let root = parse_object(body);
    match &root {
        Ok(root) => meter.observe(api, root),
        Err(_) => meter.saw_bytes(body.len()),
    }
    let mask = Mask::new(api, rules.mask, rules.placeholders);
    if rules.judge.is_none() && mask.is_none() {
        return Ok(None);
    }
    let (root, mut splice) = (root?, Splice::default());
    if let Some(mut mask) = mask {
        mask.whole(body, &root, &mut splice);
        meter.masked = mask.counts();
    }
    let masked = (!splice.is_empty()).then(|| splice.apply(body));
    let Some(hearing) = rules.judge.map(Hearing::new) else { return Ok(masked) };
    let filtered = match &masked {
        Some(masked) => filter(api, masked, &json::parse(masked)?, hearing).await?,
        None => filter(api, body, &root, hearing).await?,
    };
    Ok(filtered.or(masked))
}

async fn filter(
    api: Api,
    body: &[u8],
    root: &Node<'_>,
    mut hearing: Hearing<impl Judge>,
) -> Result<Option<Vec<u8>>, AnswerError> {
    let mut splice = Splice::default();
    match api {
        Api::ChatCompletions => chat::filter(body, root, &mut splice, &mut hearing).await?,
        Api::Messages => messages::filter(root, &mut splice, &mut hearing).await?,
        Api::Responses => {
            responses::Rulings::default().filter(root, &mut splice, &mut hearing).await?;
        }
        _ => gemini::Filter::default().filter(body, root, &mut splice, &mut hearing).await?,
    }
    Ok((!splice.is_empty()).then(|| splice.apply(body)))
}

pub(super) fn parse_object(bytes: &[u8]) -> Result<Node<'_>, AnswerError> {
    let root = json::parse(bytes)?;
    match root.kind {
        Kind::Object(_) => Ok(root),
        _ => Err(AnswerError::Irregular("a JSON object was due")),
    }
}

/// The items of a field that must be a list, since a call could hide in any other shape.
pub(super) fn list<'n, 'a>(node: &'n Node<'a>, name: &str) -> Result<&'n [Node<'a>], AnswerError> {
    match node.get(name).map(|value| &value.kind) {
        None | Some(Kind::Null) => Ok(&[]),
        Some(Kind::List(items)) => Ok(items),
        Some(_) => Err(AnswerError::Irregular("a JSON list was due")),
    }
}

/// Embeddings are too many numbers to build a tree of, so all but the usage is skipped.
fn embedding_usage(body: &[u8]) -> Option<Usage> {
    #[derive(Deserialize)]
    struct Answer<'a> {
        #[serde(borrow, alias = "usageMetadata", alias = "usage_metadata")]
        usage: &'a RawValue,
    }
    let answer: Answer<'_> = serde_json::from_slice(body).ok()?;
    let usage = json::parse(answer.usage.get().as_bytes()).ok()?;
    let tokens = gemini::usage(&usage).or_else(|| Usage::from_openai(&usage))?.tokens();
    Some(Usage { input: tokens, ..Usage::default() })
}

impl Meter {
    /// Notes an answer with an error status, which is how Azure's content filter declines a prompt.
    pub fn observe_error(&mut self, body: &[u8]) {
        let Ok(root) = json::parse(body) else { return };
        self.declined |= each(&root, "error").any(|error| {
            matches!(text(error, "code"), "content_filter" | "content_policy_violation")
        });
    }
}
