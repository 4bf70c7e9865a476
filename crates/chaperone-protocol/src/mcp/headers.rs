//! The headers that mirror a message. The decision rests on the body, but a server or its load
//! balancer may act on a header, so each one that is sent must agree with the body.

use std::borrow::Cow;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chaperone_call::json::{Kind, Node};
use http::HeaderMap;

use super::message::Message;

pub const SESSION_HEADER: &str = "mcp-session-id";
pub const VERSION_HEADER: &str = "mcp-protocol-version";
pub const METHOD_HEADER: &str = "mcp-method";
const NAME_HEADER: &str = "mcp-name";
const PARAM_PREFIX: &str = "mcp-param-";
/// The key in `_meta` that marks a request of the stateless revision.
pub const VERSION_META: &str = "io.modelcontextprotocol/protocolVersion";
/// The key in `_meta` that names the `subscriptions/listen` request which a message is for.
pub const SUBSCRIPTION_META: &str = "io.modelcontextprotocol/subscriptionId";

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("its {0} header is repeated or does not match its body")]
pub struct Mismatch(&'static str);

/// Checks all but a tool call's `Mcp-Param-*` headers, which need the tool's schema.
pub fn check_headers(headers: &HeaderMap, message: &Message<'_>) -> Result<(), Mismatch> {
    let agrees = |header: &str, body: Option<&str>| {
        let mut values = headers.get_all(header).iter();
        let first = values.next().map(|value| decode(value.as_bytes()));
        values.next().is_none()
            && first.is_none_or(|sent| sent.is_some() && sent.as_deref() == body)
    };
    let version = message.meta(VERSION_META);
    let named = match message.method() {
        "tools/call" | "prompts/get" => "name",
        method if method.starts_with("tasks/") => "taskId",
        _ => "uri",
    };
    if version.is_some_and(|version| !agrees(VERSION_HEADER, version.as_str())) {
        Err(Mismatch("MCP-Protocol-Version"))
    } else if !agrees(METHOD_HEADER, Some(message.method())) {
        Err(Mismatch("Mcp-Method"))
    } else if !agrees(NAME_HEADER, message.field(named).and_then(Node::as_str)) {
        Err(Mismatch("Mcp-Name"))
    } else if message.method() != "tools/call" && ParamHeaders::are_in(headers) {
        Err(Mismatch("Mcp-Param"))
    } else {
        Ok(())
    }
}

/// Whether a header says something about one message alone.
pub fn mirrors_body(name: &http::HeaderName) -> bool {
    name == METHOD_HEADER || name == NAME_HEADER || param(name).is_some()
}

/// Which argument each `Mcp-Param-*` header of a tool mirrors, by its schema's `x-mcp-header`.
/// The paths share their names, as a server may put very many headers under one long name.
#[derive(Clone, Debug, Default)]
pub struct ParamHeaders(Vec<(String, Vec<Arc<str>>)>);

impl ParamHeaders {
    pub fn are_in(headers: &HeaderMap) -> bool {
        headers.keys().any(|name| param(name).is_some())
    }

    pub fn of(input_schema: &Node<'_>) -> Self {
        let mut headers = Self::default();
        headers.collect(input_schema, &mut Vec::new());
        headers
    }

    fn collect(&mut self, schema: &Node<'_>, path: &mut Vec<Arc<str>>) {
        for (name, property) in schema.get("properties").map(Node::fields).unwrap_or_default() {
            path.push(name.as_str().into());
            if let Some(header) = property.get("x-mcp-header").and_then(Node::as_str) {
                self.0.push((header.to_ascii_lowercase(), path.clone()));
            }
            self.collect(property, path);
            path.pop();
        }
    }

    /// A header that the schema does not name must mirror the argument of its own name.
    pub fn check(&self, headers: &HeaderMap, call: &Message<'_>) -> Result<(), Mismatch> {
        let argument = |header: &str| {
            let arguments = call.field("arguments")?;
            match self.0.iter().find(|(name, _)| name == header) {
                Some((_, path)) => path.iter().try_fold(arguments, |node, name| node.get(name)),
                None => {
                    let mut fields = arguments.fields().iter();
                    fields.find(|(name, _)| name.eq_ignore_ascii_case(header)).map(|(_, node)| node)
                }
            }
        };
        let agree = headers.iter().all(|(name, value)| {
            param(name).is_none_or(|header| {
                let pair = decode(value.as_bytes()).zip(argument(header));
                pair.is_some_and(|(sent, argument)| mirrors(&sent, argument))
            })
        });
        if agree { Ok(()) } else { Err(Mismatch("Mcp-Param")) }
    }
}

fn param(name: &http::HeaderName) -> Option<&str> {
    name.as_str().strip_prefix(PARAM_PREFIX)
}

fn mirrors(sent: &str, argument: &Node<'_>) -> bool {
    fn whole(number: &str) -> &str {
        let parts = number.split_once('.');
        parts.filter(|(_, zeros)| zeros.bytes().all(|b| b == b'0')).map_or(number, |parts| parts.0)
    }
    match &argument.kind {
        Kind::String(text) => sent == text,
        Kind::Bool(flag) => sent.parse() == Ok(*flag),
        Kind::Number(digits) => whole(sent) == whole(digits),
        _ => false,
    }
}

/// A value that is not plain ASCII travels as `=?base64?...?=`.
fn decode(value: &[u8]) -> Option<Cow<'_, str>> {
    match value.strip_prefix(b"=?base64?").and_then(|rest| rest.strip_suffix(b"?=")) {
        Some(encoded) => String::from_utf8(STANDARD.decode(encoded).ok()?).ok().map(Cow::Owned),
        None => str::from_utf8(value).ok().filter(|text| text.is_ascii()).map(Cow::Borrowed),
    }
}

#[cfg(test)]
mod tests;
