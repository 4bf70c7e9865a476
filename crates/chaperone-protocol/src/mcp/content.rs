//! What a server's message says, apart from the protocol's own words.

use chaperone_call::json::{Kind, Node};

use super::message::{Message, MessageError, Role, one_spelling, present};

const URL_ELICITATION_REQUIRED: &str = "-32042";
/// The fields of a result that a decision rests on.
const READ: [&str; 8] = [
    "tools",
    "prompts",
    "resources",
    "resourceTemplates",
    "tasks",
    "inputRequests",
    "isError",
    "cacheScope",
];

/// A value that may reach the agent's model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part<'n, 'a> {
    /// What a tool that did not fail gave back: its `structuredContent`, or a block's text.
    Output(&'n Node<'a>),
    Other(&'n Node<'a>),
    /// What a server says of its own use, in the handshake.
    Instructions(&'n Node<'a>),
    /// An image or a sound, in base64.
    Media(&'n Node<'a>),
    /// A file in base64, which may well be text.
    Blob(&'n Node<'a>),
}

/// What a server may ask of a client, and an operator may deny.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    Sampling,
    Elicitation,
}

impl Question {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sampling => "sampling",
            Self::Elicitation => "elicitation",
        }
    }

    /// Those of a server's message, whether it is a request, a result, a task's state or an error.
    pub fn all_in(message: &Message<'_>) -> Result<Vec<Self>, MessageError> {
        message.content().map_or(Ok(()), |content| one_spelling(content, &READ))?;
        let embedded = message.field("inputRequests").map(Node::fields).unwrap_or_default();
        let mut questions = Vec::new();
        for request in embedded.iter().map(|(_, request)| request).chain([&message.root]) {
            one_spelling(request, &["method"])?;
            match request.get("method").and_then(Node::as_str) {
                Some("sampling/createMessage") => questions.push(Self::Sampling),
                Some("elicitation/create") => questions.push(Self::Elicitation),
                _ => {}
            }
        }
        let code = message.field("code").filter(|_| message.role == Role::Error);
        if code.is_some_and(|code| code.kind == Kind::Number(URL_ELICITATION_REQUIRED)) {
            questions.push(Self::Elicitation);
        }
        Ok(questions)
    }

    /// Those that an agent's request answers, by the shape of its `inputResponses`.
    pub fn answered_in(request: &Message<'_>) -> Vec<Self> {
        let answers = request.field("inputResponses").map(Node::fields).unwrap_or_default();
        let only_has = |answer: &Node<'_>, names: &[&str]| {
            answer
                .fields()
                .iter()
                .all(|(name, _)| name == "_meta" || names.contains(&name.as_str()))
        };
        let mut questions = Vec::new();
        for (_, answer) in answers.iter().filter(|(_, answer)| !only_has(answer, &["roots"])) {
            if !only_has(answer, &["action", "content"]) {
                questions.push(Self::Sampling);
            }
            if !only_has(answer, &["role", "content", "model", "stopReason"]) {
                questions.push(Self::Elicitation);
            }
        }
        questions
    }
}

/// The parts of a message, less its lists, whose entries each have parts of their own.
pub fn parts<'n, 'a>(message: &'n Message<'a>) -> Vec<Part<'n, 'a>> {
    let mut parts = Parts(Vec::new());
    for (name, value) in message.root.fields() {
        match name.as_str() {
            "id" | "jsonrpc" => {}
            "result" => parts.result(value, true),
            "params" | "error" => parts.container(value),
            _ => parts.field(name, value),
        }
    }
    parts.0
}

/// The parts of one entry of a list.
pub fn entry_parts<'n, 'a>(entry: &'n Node<'a>) -> Vec<Part<'n, 'a>> {
    let mut parts = Parts(Vec::new());
    parts.container(entry);
    parts.0
}

/// The id of the task that a result announces.
pub fn new_task<'m>(response: &'m Message<'_>) -> Option<&'m str> {
    let flat = response.content().filter(|_| result_type(response) == Some("task"));
    flat.or(response.field("task"))?.get("taskId")?.as_str()
}

/// Whether a result asks the client to repeat its call with more input.
pub fn is_input_required(response: &Message<'_>) -> bool {
    result_type(response) == Some("input_required")
}

/// Whether it is anything but the outcome of a call that went well.
pub fn is_failure(message: &Message<'_>) -> bool {
    message.role != Role::Result
        || message.content().into_iter().chain(message.field("result")).any(has_failed)
        || ["error", "inputRequests"].iter().any(|name| message.field(name).is_some())
}

fn has_failed(result: &Node<'_>) -> bool {
    present(result, "isError").is_some_and(|flag| flag.as_bool() != Some(false))
}

fn result_type<'m>(response: &'m Message<'_>) -> Option<&'m str> {
    response.field("resultType")?.as_str()
}

struct Parts<'n, 'a>(Vec<Part<'n, 'a>>);

impl<'n, 'a> Parts<'n, 'a> {
    fn result(&mut self, result: &'n Node<'a>, is_outermost: bool) {
        let failed = has_failed(result);
        let is_greeting =
            result.get("protocolVersion").or(result.get("supportedVersions")).is_some();
        for (name, value) in result.fields() {
            match (name.as_str(), &value.kind) {
                (_, Kind::Null) => {}
                ("structuredContent", _) if !failed => self.0.push(Part::Output(value)),
                ("content", Kind::List(blocks)) if !failed => {
                    blocks.iter().for_each(|block| self.block(block));
                }
                ("instructions", Kind::String(_)) => self.0.push(Part::Instructions(value)),
                ("protocolVersion" | "supportedVersions", _) if is_keyword(value) => {}
                // A client keeps these to itself.
                ("capabilities" | "serverInfo", _) if is_greeting => {}
                // A finished task holds its tool's result.
                ("result", Kind::Object(_)) => self.result(value, false),
                (
                    "tools" | "prompts" | "resources" | "resourceTemplates" | "tasks",
                    Kind::List(_),
                ) if is_outermost => {}
                _ => self.field(name, value),
            }
        }
    }

    fn block(&mut self, block: &'n Node<'a>) {
        if block.get("type").and_then(Node::as_str) != Some("text") {
            return self.container(block);
        }
        for (name, value) in block.fields() {
            match name.as_str() {
                "text" => self.0.push(Part::Output(value)),
                _ => self.field(name, value),
            }
        }
    }

    fn container(&mut self, node: &'n Node<'a>) {
        match &node.kind {
            Kind::List(items) => items.iter().for_each(|item| self.container(item)),
            Kind::Object(fields) => {
                let is_media =
                    matches!(node.get("type").and_then(Node::as_str), Some("image" | "audio"));
                for (name, value) in fields {
                    let is_base64 = name == "blob" || (is_media && name == "data");
                    match value.as_str() {
                        Some(text) if is_base64 && !text.contains([' ', '@', '.']) => {
                            let part = if name == "blob" { Part::Blob } else { Part::Media };
                            self.0.push(part(value));
                        }
                        _ => self.field(name, value),
                    }
                }
            }
            Kind::String(_) => self.0.push(Part::Other(node)),
            _ => {}
        }
    }

    fn field(&mut self, name: &str, value: &'n Node<'a>) {
        match (name, &value.kind) {
            (_, Kind::Null | Kind::Bool(_)) => {}
            ("data" | "structuredContent", _) => self.0.push(Part::Other(value)),
            (_, Kind::Number(_)) => {}
            // A client hands these back or keeps them to itself. Changing one would break it.
            (
                "requestState"
                | "nextCursor"
                | "taskId"
                | "progressToken"
                | "requestId"
                | "icons"
                | "io.modelcontextprotocol/subscriptionId"
                | "io.modelcontextprotocol/related-task"
                | "io.modelcontextprotocol/serverInfo",
                _,
            ) => {}
            (
                "type" | "role" | "method" | "mode" | "level" | "status" | "mimeType" | "audience"
                | "resultType" | "cacheScope" | "createdAt" | "lastUpdatedAt" | "lastModified",
                _,
            ) if is_keyword(value) => {}
            ("inputRequests", Kind::Object(requests)) => {
                requests.iter().for_each(|(_, request)| self.container(request));
            }
            (
                "content" | "contents" | "messages" | "resource" | "annotations" | "task"
                | "params" | "notifications" | "_meta",
                _,
            ) => self.container(value),
            _ if has_text(value) => self.0.push(Part::Other(value)),
            _ => {}
        }
    }
}

/// Servers put flags and timings into `_meta`, and those say nothing.
fn has_text(node: &Node<'_>) -> bool {
    let is_name = |name: &str| name.bytes().all(|b| b.is_ascii_alphabetic() || b == b'_');
    match &node.kind {
        Kind::String(text) => !text.is_empty(),
        Kind::List(items) => items.iter().any(has_text),
        Kind::Object(fields) => {
            fields.iter().any(|(name, value)| name.len() > 32 || !is_name(name) || has_text(value))
        }
        _ => false,
    }
}

fn is_keyword(node: &Node<'_>) -> bool {
    match &node.kind {
        Kind::List(items) => items.iter().all(is_keyword),
        Kind::String(word) => {
            word.len() <= 64
                && word
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"/_-+.:".contains(&byte))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests;
