//! The messages that the proxy writes itself.

use chaperone_call::Verdict;
use serde_json::{Value, json};

use super::message::Id;

pub const PARSE_ERROR: i32 = -32700;
pub const INVALID_REQUEST: i32 = -32600;
pub const METHOD_NOT_FOUND: i32 = -32601;
pub const INVALID_PARAMS: i32 = -32602;
pub const HEADER_MISMATCH: i32 = -32020;
/// Ours, from the range that MCP leaves to implementations.
pub const REFUSED: i32 = -32010;

pub fn request(id: &Id, method: &str, params: &Value) -> Vec<u8> {
    envelope(Some(id), &format!(r#""method":{},"params":{params}"#, Value::from(method)))
}

pub fn notification(method: &str, params: &Value) -> Vec<u8> {
    json!({"jsonrpc": "2.0", "method": method, "params": params}).to_string().into()
}

pub fn result(id: &Id, result: &Value) -> Vec<u8> {
    envelope(Some(id), &format!(r#""result":{result}"#))
}

pub fn error(id: Option<&Id>, code: i32, message: &str) -> Vec<u8> {
    envelope(id, &format!(r#""error":{}"#, json!({"code": code, "message": message})))
}

/// A refusal as an error, with the verdict as its data.
pub fn refusal(id: Option<&Id>, code: i32, verdict: &Verdict) -> Vec<u8> {
    let error = json!({"code": code, "message": explain(verdict), "data": verdict});
    envelope(id, &format!(r#""error":{error}"#))
}

/// A refusal as a tool's failure, which a client shows to its model.
pub fn refused_tool(id: &Id, verdict: &Verdict) -> Vec<u8> {
    let failure = json!({
        "resultType": "complete",
        "content": [{"type": "text", "text": explain(verdict)}],
        "isError": true,
        "_meta": {"chaperone/verdict": verdict},
    });
    result(id, &failure)
}

fn explain(verdict: &Verdict) -> String {
    let Some(refusal) = &verdict.refusal else { return verdict.reason().into() };
    let next = match (&refusal.approval, refusal.retry_after) {
        (Some(approval), _) => format!(". Its status is at {}", approval.url),
        (None, Some(wait)) => format!(". Try again in {} s", wait.as_secs_f64().ceil()),
        (None, None) => String::new(),
    };
    format!("Chaperone refused this ({}): {}{next}", refusal.control.name(), refusal.reason)
}

/// The id is written by hand, so that a long integer keeps its digits.
fn envelope(id: Option<&Id>, fields: &str) -> Vec<u8> {
    format!(r#"{{"jsonrpc":"2.0","id":{},{fields}}}"#, id.map_or("null", Id::json)).into()
}
