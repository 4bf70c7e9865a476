//! OpenAI's Chat Completions, which Azure and many other servers speak too.

mod stream;

use chaperone_call::json::Node;
pub use stream::StreamFilter;

use super::answer::list;
use super::fields::{count, each, first, given, members, raw, text};
use super::function::Hearing;
use super::history::History;
use super::{AnswerError, Judge, Meter, Proposal, Usage};
use crate::splice::{Splice, quote};

pub fn recall(history: &mut History, request: &Node<'_>) {
    if given(request, "web_search_options").is_some() {
        history.unseen();
    }
    for message in each(request, "messages") {
        match text(message, "role") {
            "tool" => {
                let function = history.function(text(message, "tool_call_id"), "");
                history.results(&function, message, "content");
            }
            "function" => history.results(text(message, "name"), message, "content"),
            role => each(message, "content").for_each(|part| history.part(role, part)),
        }
        for call in each(message, "tool_calls") {
            history.proposed(text(call, "id"), tool_call(call));
        }
        if let Some(function) = given(message, "function_call") {
            history.proposed("", function_call(function));
        }
    }
}

pub fn observe(meter: &mut Meter, answer: &Node<'_>) {
    for choice in each(answer, "choices") {
        let reason = text(choice, "finish_reason");
        meter.choice(count(choice, "index").unwrap_or(0), !reason.is_empty());
        meter.declined |= reason == "content_filter";
        if let Some(written) = given(choice, "delta").or_else(|| given(choice, "message")) {
            meter.declined |= !text(written, "refusal").is_empty();
            meter.saw(written);
        }
    }
    meter.report(given(answer, "usage").and_then(Usage::from_openai));
}

pub fn is_usage_alone(chunk: &Node<'_>) -> bool {
    given(chunk, "usage").is_some() && first(chunk, "choices").is_none()
}

/// Takes the refused calls out of a whole answer, and says why in its text.
pub async fn filter(
    body: &[u8],
    answer: &Node<'_>,
    splice: &mut Splice,
    hearing: &mut Hearing<impl Judge>,
) -> Result<(), AnswerError> {
    for choice in list(answer, "choices")? {
        let Some(message) = given(choice, "message") else { continue };
        let (mut notices, mut allowed, mut legacy) = (Vec::new(), Vec::new(), None);
        for call in list(message, "tool_calls")? {
            match hearing.notice(tool_call(call)).await? {
                Some(notice) => notices.push(notice),
                None => allowed.push(raw(body, call)),
            }
        }
        if let Some(function) = given(message, "function_call") {
            match hearing.notice(function_call(function)).await? {
                Some(notice) => notices.push(notice),
                None => legacy = Some(raw(body, function)),
            }
        }
        if notices.is_empty() {
            continue;
        }
        let kept = members(body, message, |name| name != "content" && !is_call_field(name));
        let content = content_with(body, message, &notices.join("\n"));
        let calls = call_fields(&allowed.join(","), legacy);
        splice.replace(message.span.clone(), format!(r#"{{{kept}{calls}"content":{content}}}"#));
        if calls.is_empty() {
            stop_announcing_calls(splice, choice);
        }
    }
    Ok(())
}

fn tool_call(call: &Node<'_>) -> Proposal {
    match (given(call, "function"), given(call, "custom")) {
        (Some(function), None) => function_call(function),
        (None, Some(custom)) => Proposal::from_input(text(custom, "name"), custom.get("input")),
        _ => Proposal::new("", Err("it is not one function or custom tool")),
    }
}

fn function_call(function: &Node<'_>) -> Proposal {
    Proposal::from_field(text(function, "name"), given(function, "arguments"))
}

fn is_call_field(name: &str) -> bool {
    matches!(name, "tool_calls" | "function_call")
}

/// The fields that hold the calls which are left, each followed by a comma. An empty list of
/// calls is left out, since the provider refuses one when the message is sent back.
fn call_fields(tool_calls: &str, function_call: Option<&str>) -> String {
    let tool_calls = (!tool_calls.is_empty()).then(|| format!(r#""tool_calls":[{tool_calls}],"#));
    let function_call = function_call.map(|function| format!(r#""function_call":{function},"#));
    tool_calls.into_iter().chain(function_call).collect()
}

fn content_with(body: &[u8], message: &Node<'_>, notice: &str) -> String {
    let parts = given(message, "content").map_or(&[][..], Node::items);
    match text(message, "content") {
        "" if parts.is_empty() => quote(notice),
        "" => {
            let parts: Vec<_> = parts.iter().map(|part| raw(body, part)).collect();
            format!(r#"[{},{{"type":"text","text":{}}}]"#, parts.join(","), quote(notice))
        }
        prose => quote(&format!("{prose}\n{notice}")),
    }
}

fn stop_announcing_calls(splice: &mut Splice, choice: &Node<'_>) {
    if is_call_field(text(choice, "finish_reason")) {
        splice.set_field(choice, "finish_reason", r#""stop""#);
    }
}
