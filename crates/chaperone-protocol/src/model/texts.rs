//! The text that a request sends to a model, told apart from ids, signatures and media.
//!
//! A string counts as text unless it is known not to be, so a new kind of block is not missed.

use chaperone_call::json::{Kind, Node};

use super::fields::{folded, given, is_spelling_of, text};

/// The top-level fields that hold the conversation, in any dialect.
const CONVERSATION: [&str; 13] = [
    "messages",
    "input",
    "instructions",
    "system",
    "contents",
    "content",
    "systemInstruction",
    "prediction",
    "prompt",
    "requests",
    "generateContentRequest",
    "title",
    "documents",
];

/// The top-level fields that the model does not read, and in which agents name their users.
const LABELS: [&str; 4] = ["user", "safety_identifier", "prompt_cache_key", "metadata"];

#[derive(Clone, Copy)]
pub enum Piece<'n, 'a> {
    Text(&'n Node<'a>),
    /// A function's arguments or result: any JSON, in which no field name has a meaning.
    Data(&'n Node<'a>),
    /// What the model wrote and the provider signed or encrypted. It is refused if it changes.
    Sealed(&'n str),
    /// An image, a recording or a file.
    Media,
    /// Tools and formats, which the model reads too.
    Definitions(&'n Node<'a>),
    /// A message, a block, or one token of an input that comes as numbers.
    Structure {
        tokens: u64,
    },
}

/// Visits every piece of a request's body.
pub fn visit<'n, 'a>(body: &'n Node<'a>, found: &mut impl FnMut(Piece<'n, 'a>)) {
    for (name, value) in body.fields() {
        if CONVERSATION.iter().any(|known| is_spelling_of(name, known)) {
            walk(value, found);
        } else if matches!(value.kind, Kind::List(_) | Kind::Object(_)) {
            found(Piece::Definitions(value));
        }
    }
}

pub fn labels<'n, 'a>(body: &'n Node<'a>) -> impl Iterator<Item = &'n Node<'a>> {
    let is_label = |name: &str| LABELS.iter().any(|known| is_spelling_of(name, known));
    body.fields().iter().filter(move |(name, _)| is_label(name)).map(|(_, value)| value)
}

/// What an object says of itself. It is looked up once, as an object can have very many fields.
#[derive(Clone, Copy)]
pub struct Holder<'n> {
    role: &'n str,
    kind: &'n str,
}

impl<'n> Holder<'n> {
    pub fn of(object: &'n Node<'_>) -> Self {
        Self { role: text(object, "role"), kind: text(object, "type") }
    }

    /// Whether a part of what it gives back is a function's own JSON, and not a block.
    pub fn has_as_data(self, part: &Node<'_>) -> bool {
        let is_result = matches!(self.role, "tool" | "function")
            || matches!(
                self.kind,
                "tool_result" | "function_call_output" | "custom_tool_call_output"
            );
        let kind = text(part, "type");
        let is_block = is_media(part)
            || kind.ends_with("text")
            || matches!(kind, "document" | "search_result" | "tool_reference");
        is_result && matches!(part.kind, Kind::Object(_)) && !is_block
    }
}

/// Every string in a value, a line for each.
pub fn all_strings(data: &Node<'_>) -> String {
    let mut lines = Vec::new();
    strings(data, &mut lines);
    lines.join("\n")
}

/// The text of one block, a line for each piece, and whether the block also holds media.
pub fn all_text(block: &Node<'_>) -> (String, bool) {
    let (mut lines, mut has_media) = (Vec::new(), false);
    walk(block, &mut |piece| match piece {
        Piece::Text(node) | Piece::Data(node) => strings(node, &mut lines),
        Piece::Media | Piece::Sealed(_) => has_media = true,
        Piece::Definitions(_) | Piece::Structure { .. } => {}
    });
    (lines.join("\n"), has_media)
}

fn strings<'n>(node: &'n Node<'_>, lines: &mut Vec<&'n str>) {
    lines.extend(node.as_str());
    let children = node.items().iter().chain(node.fields().iter().map(|(_, child)| child));
    children.for_each(|child| strings(child, lines));
}

fn walk<'n, 'a>(node: &'n Node<'a>, found: &mut impl FnMut(Piece<'n, 'a>)) {
    match &node.kind {
        Kind::String(_) => found(Piece::Text(node)),
        Kind::Number(_) => found(Piece::Structure { tokens: 1 }),
        Kind::List(items) => items.iter().for_each(|item| walk(item, found)),
        Kind::Object(_) if is_media(node) => found(Piece::Media),
        Kind::Object(fields) => {
            // OpenAI's chat format wraps each message in this many.
            found(Piece::Structure { tokens: 4 });
            let holder = Holder::of(node);
            fields.iter().for_each(|(name, value)| field(holder, name, value, found));
        }
        Kind::Null | Kind::Bool(_) => {}
    }
}

fn field<'n, 'a>(
    holder: Holder<'_>,
    name: &str,
    value: &'n Node<'a>,
    found: &mut impl FnMut(Piece<'n, 'a>),
) {
    let mut key = [0; 24];
    let length = key.iter_mut().zip(folded(name)).map(|(slot, byte)| *slot = byte).count();
    match (key.get(..length).unwrap_or_default(), value.as_str()) {
        (b"input" | b"arguments" | b"args" | b"response" | b"env" | b"variables", None) => {
            found(Piece::Data(value));
        }
        (b"content" | b"output", None) => {
            let is_list = matches!(value.kind, Kind::List(_));
            for part in if is_list { value.items() } else { std::slice::from_ref(value) } {
                match holder.has_as_data(part) {
                    true => found(Piece::Data(part)),
                    false => walk(part, found),
                }
            }
        }
        // Who speaks. Elsewhere it is a function's name, which must stay as it was defined.
        (b"name", Some(_))
            if matches!(holder.role, "user" | "assistant" | "system" | "developer") =>
        {
            found(Piece::Text(value));
        }
        (b"tools", None) => found(Piece::Definitions(value)),
        (b"inlinedata" | b"filedata", None) => found(Piece::Media),
        (b"type" | b"role" | b"name" | b"namespace" | b"model" | b"status", Some(_))
        | (b"id" | b"mediatype" | b"toolsetname" | b"serverlabel" | b"fingerprint", Some(_))
        | (b"signature" | b"thoughtsignature" | b"encryptedindex", Some(_)) => {}
        (_, Some(_)) if name.ends_with("_id") => {}
        (b"encryptedcontent" | b"encryptedstdout", Some(sealed)) => found(Piece::Sealed(sealed)),
        (b"thinking" | b"data", Some(sealed)) if holder.kind.ends_with("thinking") => {
            found(Piece::Sealed(sealed));
        }
        _ => walk(value, found),
    }
}

fn is_media(block: &Node<'_>) -> bool {
    match text(block, "type") {
        "image"
        | "image_url"
        | "input_image"
        | "computer_screenshot"
        | "image_generation_call"
        | "input_audio"
        | "audio_url"
        | "video_url"
        | "input_video"
        | "file"
        | "input_file"
        | "base64" => true,
        "document" => given(block, "source").is_some_and(|source| text(source, "type") == "url"),
        _ => false,
    }
}
