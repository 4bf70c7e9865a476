//! What an agent's message asks of a server, and the calls that a policy must judge for it.

use bytes::Bytes;
use chaperone_call::json::{Kind, Node};
use chaperone_call::{Call, Params, Value};
use percent_encoding::percent_decode_str;

use super::message::{Message, MessageError, Role, one_spelling, present};

// These follow `<upstream>.` as a tool's name does. No tool's name has a slash.
pub const READ_RESOURCE: &str = "resources/read";
pub const SUBSCRIBE: &str = "resources/subscribe";
pub const GET_PROMPT: &str = "prompts/get";
pub const COMPLETE: &str = "completion/complete";

const MAX_SUBSCRIPTIONS: usize = 64;
const MAX_TOOL_NAME_BYTES: usize = 128;
/// The params that a decision rests on.
const READ: [&str; 10] = [
    "name",
    "arguments",
    "uri",
    "ref",
    "argument",
    "notifications",
    "taskId",
    "inputResponses",
    "requestState",
    "_meta",
];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    #[error(transparent)]
    Message(#[from] MessageError),
    #[error("its method is not one that an MCP client may send")]
    UnknownMethod,
    #[error("its `{0}` is missing or has the wrong type")]
    Param(&'static str),
    #[error(
        "a tool's name must be at most {MAX_TOOL_NAME_BYTES} bytes of letters, digits and _-.:"
    )]
    ToolName,
    #[error("its URI has a `..` segment or a control character, which servers read differently")]
    Uri,
    #[error("it subscribes to more than {MAX_SUBSCRIPTIONS} resources")]
    TooManySubscriptions,
}

#[derive(Debug)]
pub enum Ask {
    /// The handshake, a ping, a list, a notification, or an answer to the server's own request.
    Housekeeping,
    Tool(Call),
    /// A resource, a prompt or one subscription.
    Call(Call),
    /// The completion of an argument, with the call that the argument is meant for.
    Completion {
        call: Call,
        target: Box<Call>,
    },
    /// A stream of changes, with a call for each resource that it watches.
    Listen(Vec<Call>),
    /// Something about the task with this id.
    Task(String),
}

impl Ask {
    pub fn read(upstream: &str, message: &Message<'_>) -> Result<Self, RequestError> {
        if message.is_response() {
            return Ok(Self::Housekeeping);
        }
        if let Some(params) = message.content() {
            one_spelling(params, &READ)?;
        }
        let call = |name: &str, params| Call {
            operation: format!("{upstream}.{name}"),
            params,
            unseen: unseen(message),
            ..Call::default()
        };
        Ok(match (message.role, message.method()) {
            (
                Role::Notification,
                "notifications/initialized"
                | "notifications/cancelled"
                | "notifications/progress"
                | "notifications/roots/list_changed"
                | "notifications/tasks/status",
            ) => Self::Housekeeping,
            (Role::Notification, _) => return Err(RequestError::UnknownMethod),
            (
                _,
                "initialize"
                | "server/discover"
                | "ping"
                | "logging/setLevel"
                | "tools/list"
                | "prompts/list"
                | "resources/list"
                | "resources/templates/list"
                | "resources/unsubscribe"
                | "tasks/list",
            ) => Self::Housekeeping,
            (_, "tools/call") => {
                let name = text(message.field("name"), "name")?;
                if !is_tool_name(name) {
                    return Err(RequestError::ToolName);
                }
                Self::Tool(call(name, object(message.field("arguments"), "arguments")?))
            }
            (_, method @ (READ_RESOURCE | SUBSCRIBE)) => {
                Self::Call(call(method, resource(message.field("uri"))?))
            }
            (_, GET_PROMPT) => {
                let mut params = prompt(message.field("name"))?;
                let arguments = object(message.field("arguments"), "arguments")?;
                params.push("arguments", Value::Object(arguments));
                Self::Call(call(GET_PROMPT, params))
            }
            (_, COMPLETE) => {
                let (method, target) = completed(message.field("ref"))?;
                let mut params = target.clone();
                for name in ["argument", "context"] {
                    params.push(name, Value::Object(object(message.field(name), name)?));
                }
                Self::Completion {
                    call: call(COMPLETE, params),
                    target: call(method, target).into(),
                }
            }
            (_, "subscriptions/listen") => {
                let uris = watched(message.field("notifications"))?.iter();
                let calls = uris.map(|uri| resource(Some(uri)).map(|uri| call(SUBSCRIBE, uri)));
                Self::Listen(calls.collect::<Result<_, _>>()?)
            }
            (_, "tasks/get" | "tasks/result" | "tasks/update" | "tasks/cancel") => {
                Self::Task(text(message.field("taskId"), "taskId")?.into())
            }
            _ => return Err(RequestError::UnknownMethod),
        })
    }
}

pub fn is_tool_name(name: &str) -> bool {
    (1..=MAX_TOOL_NAME_BYTES).contains(&name.len())
        && name.chars().all(|letter| letter.is_alphanumeric() || "_-.:".contains(letter))
}

/// Whether a request repeats a call whose result was `input_required`, or says that it does.
pub fn is_repeat(request: &Message<'_>) -> bool {
    request.field("requestState").or(request.field("inputResponses")).is_some()
}

/// The params that no rule sees. `_meta` is left out: it differs each time a call is sent.
fn unseen(message: &Message<'_>) -> Option<Bytes> {
    let mut bytes = Vec::new();
    for (name, value) in message.content()?.fields() {
        if !matches!(name.as_str(), "name" | "arguments" | "uri" | "_meta") {
            bytes.extend_from_slice(crate::splice::quote(name).as_bytes());
            bytes.extend_from_slice(message.raw(value));
        }
    }
    (!bytes.is_empty()).then(|| bytes.into())
}

fn text<'n>(node: Option<&'n Node<'_>>, name: &'static str) -> Result<&'n str, RequestError> {
    node.and_then(Node::as_str).ok_or(RequestError::Param(name))
}

fn object(node: Option<&Node<'_>>, name: &'static str) -> Result<Params, RequestError> {
    match node.map(Node::to_value) {
        None => Ok(Params::default()),
        Some(Value::Object(fields)) => Ok(fields),
        Some(_) => Err(RequestError::Param(name)),
    }
}

fn prompt(name: Option<&Node<'_>>) -> Result<Params, RequestError> {
    Ok(Params::from_iter([("name", Value::String(text(name, "name")?.into()))]))
}

/// A guard reads a URI as text, so one that a server would resolve to another is refused.
fn resource(uri: Option<&Node<'_>>) -> Result<Params, RequestError> {
    let uri = text(uri, "uri")?;
    let decoded: Vec<u8> = percent_decode_str(uri).collect();
    let mut segments = decoded.split(|byte| b"/\\?#".contains(byte));
    if segments.any(|part| part.trim_ascii() == b"..") || decoded.iter().any(u8::is_ascii_control) {
        return Err(RequestError::Uri);
    }
    Ok(Params::from_iter([("uri", Value::String(uri.into()))]))
}

fn completed(reference: Option<&Node<'_>>) -> Result<(&'static str, Params), RequestError> {
    let reference = reference.ok_or(RequestError::Param("ref"))?;
    one_spelling(reference, &["type", "name", "uri"])?;
    match text(reference.get("type"), "ref")? {
        "ref/prompt" => Ok((GET_PROMPT, prompt(reference.get("name"))?)),
        "ref/resource" => Ok((READ_RESOURCE, resource(reference.get("uri"))?)),
        _ => Err(RequestError::Param("ref")),
    }
}

fn watched<'n, 'a>(filter: Option<&'n Node<'a>>) -> Result<&'n [Node<'a>], RequestError> {
    const NAME: &str = "resourceSubscriptions";
    let filter = filter.filter(|filter| matches!(filter.kind, Kind::Object(_)));
    let filter = filter.ok_or(RequestError::Param("notifications"))?;
    one_spelling(filter, &[NAME])?;
    match present(filter, NAME).map(|uris| &uris.kind) {
        None => Ok(&[]),
        Some(Kind::List(uris)) if uris.len() <= MAX_SUBSCRIPTIONS => Ok(uris),
        Some(Kind::List(_)) => Err(RequestError::TooManySubscriptions),
        Some(_) => Err(RequestError::Param(NAME)),
    }
}

#[cfg(test)]
mod tests;
