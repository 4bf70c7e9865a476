//! Anthropic's Messages.

mod stream;

use chaperone_call::json::Node;
pub use stream::StreamFilter;

use super::answer::list;
use super::fields::{count, each, first, given, text};
use super::function::{Hearing, qualified};
use super::history::History;
use super::{AnswerError, Judge, Meter, Proposal, Terms, Usage};
use crate::splice::{Splice, quote};

/// Tools that the provider runs and that read what the proxy does not see.
const HOSTED_READERS: [&str; 3] = ["web_search", "web_fetch", "code_execution"];

/// Why the request would let spend or a function call escape, if it would.
pub fn escape(request: &Node<'_>, terms: Terms) -> Option<&'static str> {
    if terms.checks_functions && first(request, "mcp_servers").is_some() {
        return Some("mcp_servers lets the provider call tools that cannot be checked");
    }
    (terms.has_budget && first(request, "fallbacks").is_some()).then_some(
        "fallbacks lets the provider run other models, which a budget cannot reserve for",
    )
}

pub fn recall(history: &mut History, request: &Node<'_>) {
    let reads = |tool| HOSTED_READERS.iter().any(|reader| text(tool, "type").starts_with(reader));
    let continues = given(request, "thread").is_some_and(|thread| text(thread, "type") != "create");
    if continues || each(request, "tools").any(reads) || first(request, "mcp_servers").is_some() {
        history.unseen();
    }
    each(request, "system").for_each(|part| history.part("system", part));
    for message in each(request, "messages") {
        let role = text(message, "role");
        for block in each(message, "content") {
            match text(block, "type") {
                "" | "text" => history.part(role, block),
                "tool_use" => history.proposed(text(block, "id"), tool_use(block)),
                "tool_result" => {
                    let function = history.function(text(block, "tool_use_id"), "");
                    history.results(&function, block, "content");
                }
                "thinking" | "redacted_thinking" | "server_tool_use" | "mcp_tool_use" => {}
                // A document or a search result is an outsider's text, whoever attached it.
                _ => history.document("", block),
            }
        }
    }
}

pub fn observe(meter: &mut Meter, data: &Node<'_>) {
    let message = given(data, "message").unwrap_or(data);
    let delta = given(data, "delta").unwrap_or(message);
    match text(data, "type") {
        "content_block_start" => each(data, "content_block").for_each(|block| meter.saw(block)),
        "content_block_delta" => meter.saw(delta),
        "message_stop" => meter.closed = true,
        _ => each(message, "content").for_each(|block| meter.saw(block)),
    }
    if !text(delta, "stop_reason").is_empty() {
        meter.choice(0, true);
        meter.declined |= text(delta, "stop_reason") == "refusal";
    }
    if let Some(totals) = given(message, "usage") {
        meter.report(usage(totals, meter.reported.unwrap_or_default()).unless_empty());
    }
}

/// A later total replaces an earlier one, and one that is left out stays.
fn usage(totals: &Node<'_>, earlier: Usage) -> Usage {
    // The turns in which the provider compacts the context or asks an advisor are counted apart.
    let apart = |name| {
        each(totals, "iterations")
            .filter(|turn| matches!(text(turn, "type"), "compaction" | "advisor_message"))
            .filter_map(|turn| count(turn, name))
            .fold(0, u64::saturating_add)
    };
    let total = |name, earlier| {
        let told = count(totals, name).filter(|total| *total > 0);
        told.map_or(earlier, |total| total.saturating_add(apart(name)))
    };
    Usage {
        input: total("input_tokens", earlier.input),
        cached_input: total("cache_read_input_tokens", earlier.cached_input),
        cache_write: total("cache_creation_input_tokens", earlier.cache_write),
        output: total("output_tokens", earlier.output),
    }
}

/// Puts a text block that says why in the place of each refused call of a whole message.
pub async fn filter(
    message: &Node<'_>,
    splice: &mut Splice,
    hearing: &mut Hearing<impl Judge>,
) -> Result<(), AnswerError> {
    Tally::default().filter(message, splice, hearing).await
}

/// What became of a message's calls.
#[derive(Default)]
struct Tally {
    has_allowed: bool,
    has_refused: bool,
}

impl Tally {
    async fn filter(
        &mut self,
        message: &Node<'_>,
        splice: &mut Splice,
        hearing: &mut Hearing<impl Judge>,
    ) -> Result<(), AnswerError> {
        for block in list(message, "content")? {
            if text(block, "type") == "tool_use"
                && let Some(notice) = self.note(hearing.notice(tool_use(block)).await?)
            {
                let notice = format!(r#"{{"type":"text","text":{}}}"#, quote(&notice));
                splice.replace(block.span.clone(), notice);
            }
        }
        self.correct_stop_reason(splice, message);
        Ok(())
    }

    fn note(&mut self, notice: Option<String>) -> Option<String> {
        self.has_allowed |= notice.is_none();
        self.has_refused |= notice.is_some();
        notice
    }

    fn correct_stop_reason(&self, splice: &mut Splice, holder: &Node<'_>) {
        if self.has_refused && !self.has_allowed && text(holder, "stop_reason") == "tool_use" {
            splice.set_field(holder, "stop_reason", r#""end_turn""#);
        }
    }
}

fn tool_use(block: &Node<'_>) -> Proposal {
    let name = qualified(text(block, "toolset_name"), text(block, "name"));
    Proposal::from_node(&name, given(block, "input"))
}
