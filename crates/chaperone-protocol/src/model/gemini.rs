//! Gemini's generateContent, whose stream is a series of whole answers.

use std::collections::HashMap;

use chaperone_call::Value;
use chaperone_call::json::Node;

use super::fields::{self, count, each, first, given, is_spelling_of, raw};
use super::function::Hearing;
use super::history::History;
use super::{AnswerError, Judge, Meter, Proposal, Terms, Usage};
use crate::splice::{Splice, quote};

const DECLINED: [&str; 9] = [
    "SAFETY",
    "RECITATION",
    "BLOCKLIST",
    "PROHIBITED_CONTENT",
    "SPII",
    "IMAGE_SAFETY",
    "IMAGE_PROHIBITED_CONTENT",
    "IMAGE_RECITATION",
    "MODEL_ARMOR",
];
/// Fields that hold the caller's own names: arguments, results and schemas.
const FREE_FORM: [&str; 9] = [
    "args",
    "response",
    "parameters",
    "parametersJsonSchema",
    "responseSchema",
    "responseJsonSchema",
    "labels",
    "partMetadata",
    "headers",
];

/// A field in camelCase, however it was sent, so that a guard cannot be passed in snake_case.
pub fn param(name: &str, value: &Node<'_>) -> (String, Value) {
    let mut words = name.split('_');
    let mut camel = words.next().unwrap_or_default().to_owned();
    for mut letters in words.map(str::chars) {
        camel.extend(letters.next().map(|first| first.to_ascii_uppercase()));
        camel.extend(letters);
    }
    let value =
        if FREE_FORM.contains(&camel.as_str()) { value.to_value() } else { in_camel_case(value) };
    (camel, value)
}

fn in_camel_case(node: &Node<'_>) -> Value {
    match (node.fields(), node.items()) {
        ([], []) => node.to_value(),
        ([], items) => Value::List(items.iter().map(in_camel_case).collect()),
        (fields, _) => {
            Value::Object(fields.iter().map(|(name, value)| param(name, value)).collect())
        }
    }
}

/// Whether an object at any depth, outside the free-form fields, has a name in two spellings.
pub fn has_two_spellings(node: &Node<'_>) -> bool {
    let is_free = |name| FREE_FORM.iter().any(|free| is_spelling_of(name, free));
    let fields = node.fields().iter().filter(|(name, _)| !is_free(name)).map(|(_, value)| value);
    fields::has_two_spellings(node) || fields.chain(node.items()).any(has_two_spellings)
}

/// Why the request would let a function call escape, if it would.
pub fn escape(request: &Node<'_>, terms: Terms) -> Option<&'static str> {
    if !terms.checks_functions {
        return None;
    }
    if each(request, "tools").any(|tool| first(tool, "mcpServers").is_some()) {
        return Some("mcpServers lets the provider call tools that cannot be checked");
    }
    each(request, "toolConfig")
        .flat_map(|config| each(config, "functionCallingConfig"))
        .flat_map(|config| each(config, "streamFunctionCallArguments"))
        .any(|flag| flag.as_bool() != Some(false))
        .then_some("streamFunctionCallArguments sends calls in pieces that cannot be checked")
}

pub fn recall(history: &mut History, body: &[u8], request: &Node<'_>) {
    let has_only_functions = |tool: &Node<'_>| {
        tool.fields().len() <= usize::from(first(tool, "functionDeclarations").is_some())
    };
    if first(request, "cachedContent").is_some() || !each(request, "tools").all(has_only_functions)
    {
        history.unseen();
    }
    let system = each(request, "systemInstruction").map(|content| ("system", content));
    let turns = each(request, "contents").map(|content| match string(content, "role") {
        "" => ("user", content),
        role => (role, content),
    });
    let turns = system.chain(turns);
    for (role, part) in turns.flat_map(|(role, turn)| parts(turn).map(move |part| (role, part))) {
        if let Some(call) = first(part, "functionCall") {
            history.proposed("", function_call(call));
        } else if let Some(result) = first(part, "functionResponse") {
            let text = each(result, "response").map(|response| raw(body, response)).collect();
            history.result(string(result, "name"), text);
            each(result, "parts").for_each(|_| history.unseen());
        } else if first(part, "text").is_some() {
            history.prose(role, string(part, "text"));
        } else if part.fields().len() > usize::from(first(part, "thoughtSignature").is_some()) {
            history.document("", part);
        }
    }
}

pub fn observe(meter: &mut Meter, answer: &Node<'_>) {
    for candidate in each(answer, "candidates") {
        let reason = string(candidate, "finishReason");
        meter.choice(count(candidate, "index").unwrap_or(0), !reason.is_empty());
        meter.declined |= DECLINED.contains(&reason);
        each(candidate, "content").for_each(|content| meter.saw(content));
    }
    if each(answer, "promptFeedback").any(|feedback| first(feedback, "blockReason").is_some()) {
        (meter.declined, meter.closed) = (true, true);
    }
    meter.report(first(answer, "usageMetadata").and_then(usage));
}

/// The cached tokens are a part of the prompt's, but thoughts are no part of the candidates'.
pub fn usage(totals: &Node<'_>) -> Option<Usage> {
    let total = |name| count(totals, name).unwrap_or(0);
    let prompt = total("promptTokenCount").saturating_add(total("toolUsePromptTokenCount"));
    let cached_input = total("cachedContentTokenCount").min(prompt);
    let output = total("candidatesTokenCount").saturating_add(total("thoughtsTokenCount"));
    let output = output.max(total("totalTokenCount").saturating_sub(prompt));
    Usage { input: prompt - cached_input, cached_input, cache_write: 0, output }.unless_empty()
}

/// Puts a text part that says why in the place of each refused call. No stop reason announces one.
#[derive(Default)]
pub struct Filter {
    /// By candidate. Only the first call of a turn is signed, and the provider refuses a history
    /// whose first call is not, so the next allowed call takes a refused one's signature.
    signatures: HashMap<u64, String>,
}

impl Filter {
    pub async fn filter(
        &mut self,
        body: &[u8],
        answer: &Node<'_>,
        splice: &mut Splice,
        hearing: &mut Hearing<impl Judge>,
    ) -> Result<(), AnswerError> {
        if has_two_spellings(answer) {
            return Err(AnswerError::Irregular("a field comes in two spellings"));
        }
        for candidate in each(answer, "candidates") {
            let index = count(candidate, "index").unwrap_or(0);
            let parts: Vec<_> = each(candidate, "content").flat_map(parts).collect();
            for part in parts {
                let Some(call) = first(part, "functionCall") else { continue };
                let goes_on = first(call, "willContinue").and_then(Node::as_bool) == Some(true);
                if goes_on || first(call, "partialArgs").is_some() {
                    return Err(AnswerError::Irregular("a call comes in pieces"));
                }
                let signature = first(part, "thoughtSignature").map(|node| raw(body, node));
                if let Some(notice) = hearing.notice(function_call(call)).await? {
                    splice.replace(part.span.clone(), format!(r#"{{"text":{}}}"#, quote(&notice)));
                    self.signatures
                        .extend(signature.map(|signature| (index, signature.to_owned())));
                } else if let (Some(left), None) = (self.signatures.remove(&index), signature) {
                    splice.set_field(part, "thoughtSignature", &left);
                }
            }
        }
        Ok(())
    }
}

fn parts<'n, 'a>(content: &'n Node<'a>) -> impl Iterator<Item = &'n Node<'a>> {
    each(content, "parts")
}

fn function_call(call: &Node<'_>) -> Proposal {
    Proposal::from_node(string(call, "name"), given(call, "args"))
}

fn string<'n>(node: &'n Node<'_>, name: &'static str) -> &'n str {
    first(node, name).and_then(Node::as_str).unwrap_or_default()
}
