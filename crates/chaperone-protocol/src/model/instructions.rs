//! The operator's standing instructions, put first in a request's system text.

use chaperone_call::Refusal;
use chaperone_call::json::{Kind, Node};
use chaperone_detect::document::escape;

use super::Api;
use super::fields::is_spelling_of;
use crate::splice::{Splice, quote};

/// Only adds bytes. A request that has no sure place for the instructions is refused.
pub fn add(
    api: Api,
    root: &Node<'_>,
    instructions: &str,
    splice: &mut Splice,
) -> Result<(), Refusal> {
    let text = quote(instructions);
    let (name, block) = match api {
        Api::ChatCompletions => ("messages", format!(r#"{{"role":"system","content":{text}}}"#)),
        Api::Responses => ("instructions", String::new()),
        Api::Messages => ("system", format!(r#"{{"type":"text","text":{text}}}"#)),
        Api::GenerateContent => ("systemInstruction", format!(r#"{{"text":{text}}}"#)),
        Api::Embeddings | Api::CountTokens | Api::Models => return Ok(()),
    };
    let no_place =
        || Refusal::malformed(format!("{name} has no place for the standing instructions"));
    let (spelt, holder) = field(root, name);
    if spelt != name && spelt != "system_instruction" {
        return Err(no_place());
    }
    match (api, holder.map(|holder| (holder, &holder.kind))) {
        (Api::ChatCompletions | Api::Messages, Some((list, Kind::List(_)))) => {
            put_first(splice, list, block)
        }
        (Api::Responses | Api::Messages, Some((string, Kind::String(_)))) => {
            let start = string.span.start + 1;
            splice.replace(start..start, escape(instructions) + r"\n\n");
        }
        (Api::Responses | Api::Messages, None) => splice.set_field(root, name, &text),
        (Api::GenerateContent, None) => {
            splice.set_field(root, spelt, &format!(r#"{{"parts":[{block}]}}"#))
        }
        (Api::GenerateContent, Some((content, Kind::Object(_)))) => match field(content, "parts") {
            ("parts", None) => splice.set_field(content, "parts", &format!("[{block}]")),
            ("parts", Some(list @ Node { kind: Kind::List(_), .. })) => {
                put_first(splice, list, block)
            }
            // Gemini takes one part where a list is due.
            ("parts", Some(Node { span, kind: Kind::Object(_) })) => {
                splice.replace(span.start..span.start, format!("[{block},"));
                splice.replace(span.end..span.end, "]");
            }
            _ => return Err(no_place()),
        },
        _ => return Err(no_place()),
    }
    Ok(())
}

/// How an object spells a name, and the value unless it is null.
fn field<'n, 'a>(object: &'n Node<'a>, name: &'static str) -> (&'n str, Option<&'n Node<'a>>) {
    match object.fields().iter().find(|(key, _)| is_spelling_of(key, name)) {
        Some((key, value)) => (key, Some(value).filter(|value| value.kind != Kind::Null)),
        None => (name, None),
    }
}

fn put_first(splice: &mut Splice, list: &Node<'_>, item: String) {
    let start = list.span.start + 1;
    splice.replace(start..start, item + if list.items().is_empty() { "" } else { "," });
}
