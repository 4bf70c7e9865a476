//! One JSON-RPC message, from either side, read in exactly one way.

use chaperone_call::json::{self, JsonError, Kind, Node};

use crate::splice::quote;

const MAX_ID_BYTES: usize = 256;
const ENVELOPE: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MessageError {
    #[error(transparent)]
    Json(#[from] JsonError),
    #[error("it is a batch, which MCP does not allow")]
    Batch,
    #[error("it is not one JSON-RPC 2.0 request, notification or response")]
    Shape,
    #[error("its id is not a string or an integer of at most {MAX_ID_BYTES} bytes")]
    Id,
    #[error("it has another spelling of `{0}`, which some readers would take for it")]
    Spelling(&'static str),
}

/// A request's id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Id {
    json: String,
    key: String,
}

impl Id {
    pub fn read(node: &Node<'_>) -> Result<Self, MessageError> {
        match &node.kind {
            _ if node.span.len() > MAX_ID_BYTES => Err(MessageError::Id),
            Kind::String(text) => Ok(Self::text(text)),
            Kind::Number(digits) if !digits.contains(['.', 'e', 'E']) => {
                Ok(Self { json: (*digits).into(), ..Self::text(digits) })
            }
            _ => Err(MessageError::Id),
        }
    }

    pub fn text(text: &str) -> Self {
        let digits = text.strip_prefix('-').unwrap_or(text).bytes().all(|b| b.is_ascii_digit());
        let key = match text.parse::<f64>() {
            // Adding zero makes -0 into 0.
            Ok(number) if digits => (number + 0.0).to_string(),
            _ => text.into(),
        };
        Self { json: quote(text), key }
    }

    pub fn json(&self) -> &str {
        &self.json
    }

    /// The same for all ids that some server takes for one: `1` and `"1"`, or two long integers
    /// that round to one float.
    pub fn key(&self) -> &str {
        &self.key
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Request,
    Notification,
    Result,
    Error,
}

#[derive(Debug)]
pub struct Message<'a> {
    pub bytes: &'a [u8],
    pub root: Node<'a>,
    pub role: Role,
    /// Absent in a notification, and in an error about a request that could not be read.
    pub id: Option<Id>,
}

impl<'a> Message<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, MessageError> {
        let root = json::parse(bytes)?;
        if matches!(root.kind, Kind::List(_)) {
            return Err(MessageError::Batch);
        }
        one_spelling(&root, &ENVELOPE)?;
        let id = present(&root, "id").map(Id::read).transpose()?;
        let field = |name| present(&root, name);
        let is_object = |node: &Node<'_>| matches!(node.kind, Kind::Object(_));
        let role = match (field("method"), field("result"), field("error")) {
            (Some(method), None, None)
                if method.as_str().is_some() && field("params").is_none_or(is_object) =>
            {
                match (&id, root.get("id")) {
                    (Some(_), _) => Role::Request,
                    (None, None) => Role::Notification,
                    (None, Some(_null)) => return Err(MessageError::Id),
                }
            }
            (None, Some(result), None) if id.is_some() && is_object(result) => Role::Result,
            (None, None, Some(error)) if is_object(error) => Role::Error,
            _ => return Err(MessageError::Shape),
        };
        if root.get("jsonrpc").and_then(Node::as_str) != Some("2.0") {
            return Err(MessageError::Shape);
        }
        Ok(Self { bytes, root, role, id })
    }

    /// Empty for a response.
    pub fn method(&self) -> &str {
        self.root.get("method").and_then(Node::as_str).unwrap_or_default()
    }

    pub fn is_response(&self) -> bool {
        matches!(self.role, Role::Result | Role::Error)
    }

    /// Its `params`, `result` or `error`.
    pub fn content(&self) -> Option<&Node<'a>> {
        let name = match self.role {
            Role::Request | Role::Notification => "params",
            Role::Result => "result",
            Role::Error => "error",
        };
        present(&self.root, name)
    }

    /// A field of its content, unless that is null.
    pub fn field(&self, name: &str) -> Option<&Node<'a>> {
        present(self.content()?, name)
    }

    pub fn meta(&self, name: &str) -> Option<&Node<'a>> {
        present(self.field("_meta")?, name)
    }

    /// The bytes that one of its nodes came as.
    pub fn raw(&self, node: &Node<'_>) -> &'a [u8] {
        self.bytes.get(node.span.clone()).unwrap_or_default()
    }
}

pub(super) fn present<'n, 'a>(object: &'n Node<'a>, name: &str) -> Option<&'n Node<'a>> {
    object.get(name).filter(|node| node.kind != Kind::Null)
}

/// Go matches a field's name in any case, and Python's models also take it in snake case.
pub(super) fn one_spelling(object: &Node<'_>, names: &[&'static str]) -> Result<(), MessageError> {
    fn folded(name: &str) -> impl Iterator<Item = char> {
        chaperone_call::letters::caseless(name).filter(|letter| !matches!(letter, '_' | '-'))
    }
    let mut strangers = object.fields().iter().filter(|(key, _)| !names.contains(&key.as_str()));
    let twin = |key: &str| names.iter().find(|name| folded(key).eq(folded(name)));
    strangers
        .find_map(|(key, _)| twin(key))
        .map_or(Ok(()), |name| Err(MessageError::Spelling(name)))
}

#[cfg(test)]
mod tests;
