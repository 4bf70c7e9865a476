//! OpenAI's Responses.

mod stream;

use chaperone_call::json::Node;
use serde_json::{Value, json};
pub use stream::StreamFilter;

use super::answer::list;
use super::fields::{each, given, text};
use super::function::{Hearing, qualified};
use super::history::History;
use super::{AnswerError, Judge, Meter, Proposal, Terms, Usage};
use crate::splice::Splice;

/// Calls that the provider has run itself. Any other kind is taken to be for the agent to run.
const HOSTED: [&str; 6] =
    ["web_search", "file_search", "code_interpreter", "image_generation", "mcp", "clock"];
/// The fields of a built-in call that are not its arguments.
const BOOKKEEPING: [&str; 8] = [
    "type",
    "id",
    "call_id",
    "status",
    "caller",
    "created_by",
    "execution",
    "pending_safety_checks",
];

/// Why the request would let spend or a function call escape, if it would.
pub fn escape(request: &Node<'_>, terms: Terms) -> Option<&'static str> {
    let in_background = given(request, "background").and_then(Node::as_bool) == Some(true);
    if in_background && (terms.has_budget || terms.checks_functions) {
        return Some("a background response goes on where its usage and calls cannot be checked");
    }
    let skips_approval = |tool| {
        text(tool, "type") == "mcp"
            && given(tool, "require_approval").is_some_and(|rule| rule.as_str() != Some("always"))
    };
    (terms.checks_functions && tools(request).any(skips_approval))
        .then_some("an mcp tool needs require_approval: always, so that its calls can be checked")
}

/// Tools can also be added in the middle of the input.
fn tools<'n, 'a>(request: &'n Node<'a>) -> impl Iterator<Item = &'n Node<'a>> {
    each(request, "input").chain([request]).flat_map(|holder| each(holder, "tools"))
}

pub fn recall(history: &mut History, request: &Node<'_>) {
    let is_stored = |name| given(request, name).is_some();
    let reads = |tool| {
        let kind = text(tool, "type");
        kind.starts_with("web_search")
            || matches!(kind, "file_search" | "code_interpreter" | "mcp")
            || (kind == "shell" && is_in_container(tool))
    };
    if is_stored("previous_response_id") || is_stored("conversation") || tools(request).any(reads) {
        history.unseen();
    }
    history.prose("system", text(request, "instructions"));
    for item in each(request, "input") {
        match text(item, "type") {
            _ if item.as_str().is_some() => history.part("user", item),
            "" if item.get("role").is_none() => history.unseen(),
            "" | "message" => {
                let role = text(item, "role");
                each(item, "content").for_each(|part| history.part(role, part));
            }
            "reasoning" | "additional_tools" | "mcp_approval_response" => {}
            kind if kind.ends_with("_call_output") => {
                let function = history.function(text(item, "call_id"), text(item, "name"));
                history.results(&function, item, "output");
            }
            _ => match proposal(item) {
                Some(proposal) => history.proposed(text(item, "call_id"), proposal),
                None => history.document("", item),
            },
        }
    }
}

pub fn observe(meter: &mut Meter, data: &Node<'_>) {
    let kind = text(data, "type");
    meter.closed |= kind == "error" || is_last(kind);
    meter.declined |= kind.starts_with("response.refusal");
    each(data, "delta").chain(each(data, "output")).for_each(|written| meter.saw(written));
    let response = given(data, "response").unwrap_or(data);
    let mut parts = each(response, "output").flat_map(|item| each(item, "content"));
    meter.declined |= parts.any(|part| text(part, "type") == "refusal")
        || each(response, "incomplete_details").any(|why| text(why, "reason") == "content_filter");
    meter.report(given(response, "usage").and_then(Usage::from_openai));
}

fn is_last(kind: &str) -> bool {
    matches!(kind, "response.completed" | "response.incomplete" | "response.failed")
}

/// The calls of one response that have been judged. A stream repeats them at its end, and a call
/// that was judged twice would use up its rate and its approval twice.
#[derive(Default)]
pub struct Rulings(Vec<Ruling>);

struct Ruling {
    call_id: String,
    proposal: Proposal,
    notice: Option<Notice>,
}

/// The message that stands in for a refused call.
#[derive(Clone)]
struct Notice {
    id: String,
    text: String,
}

impl Rulings {
    /// Puts a message that says why in the place of each refused call of a response.
    pub async fn filter(
        &mut self,
        response: &Node<'_>,
        splice: &mut Splice,
        hearing: &mut Hearing<impl Judge>,
    ) -> Result<(), AnswerError> {
        let earlier = self.0.len();
        for item in list(response, "output")? {
            let Some(proposal) = proposal(item) else { continue };
            let mut rulings = self.0.iter().take(earlier);
            let notice = match rulings.find(|ruling| ruling.is_on(item, &proposal)) {
                Some(ruling) => ruling.notice.clone(),
                None => self.judge(call_id(item), proposal, hearing).await?,
            };
            if let Some(notice) = notice {
                splice.replace(item.span.clone(), notice.message().to_string());
            }
        }
        Ok(())
    }

    async fn judge(
        &mut self,
        call_id: &str,
        proposal: Proposal,
        hearing: &mut Hearing<impl Judge>,
    ) -> Result<Option<Notice>, AnswerError> {
        let notice = hearing.notice(proposal.clone()).await?.map(|text| {
            let seed = blake3::hash(format!("{} {call_id}", self.0.len()).as_bytes());
            Notice { id: format!("msg_{:.48}", seed.to_hex().as_str()), text }
        });
        self.0.push(Ruling { call_id: call_id.to_owned(), proposal, notice: notice.clone() });
        Ok(notice)
    }
}

impl Ruling {
    /// A refusal holds for whatever has the call's id, and a permit only for the very same call.
    fn is_on(&self, item: &Node<'_>, proposal: &Proposal) -> bool {
        self.call_id == call_id(item)
            && (self.proposal == *proposal || (self.notice.is_some() && !self.call_id.is_empty()))
    }
}

impl Notice {
    fn part(text: &str) -> Value {
        json!({"type": "output_text", "text": text, "annotations": [], "logprobs": []})
    }

    fn message(&self) -> Value {
        self.message_with("completed", &[Self::part(&self.text)])
    }

    fn message_with(&self, status: &str, content: &[Value]) -> Value {
        let Self { id, .. } = self;
        json!({"type": "message", "id": id, "role": "assistant", "status": status, "content": content})
    }
}

fn call_id<'n>(item: &'n Node<'_>) -> &'n str {
    given(item, "call_id").or_else(|| item.get("id")).and_then(Node::as_str).unwrap_or_default()
}

/// What an item asks the agent to run or approve, if anything.
fn proposal(item: &Node<'_>) -> Option<Proposal> {
    let name = |family| qualified(text(item, family), text(item, "name"));
    let arguments = given(item, "arguments");
    let tool = match text(item, "type") {
        "function_call" => return Some(Proposal::from_field(&name("namespace"), arguments)),
        "custom_tool_call" => {
            return Some(Proposal::from_input(&name("namespace"), item.get("input")));
        }
        "mcp_approval_request" => {
            return Some(Proposal::from_field(&name("server_label"), arguments));
        }
        kind => kind.strip_suffix("_call")?,
    };
    if HOSTED.contains(&tool) || text(item, "execution") == "server" || is_in_container(item) {
        return None;
    }
    Some(match tool {
        "shell" | "local_shell" => Proposal::from_node(tool, given(item, "action")),
        "apply_patch" => Proposal::from_node(tool, given(item, "operation")),
        "tool_search" => Proposal::from_field(tool, arguments),
        _ => {
            let fields =
                item.fields().iter().filter(|(name, _)| !BOOKKEEPING.contains(&name.as_str()));
            Proposal::new(
                tool,
                Ok(fields.map(|(name, value)| (name.clone(), value.to_value())).collect()),
            )
        }
    })
}

fn is_in_container(shell: &Node<'_>) -> bool {
    given(shell, "environment").is_some_and(|place| text(place, "type").starts_with("container"))
}
