//! Text from a description or a server, written into YAML so that it stays text.

use crate::terminal::{is_hidden, one_line};

const MAX_REMARK_CHARS: usize = 72;

/// A scalar that reads back as `text`, also inside `[ ]` and `{ }`, and that names no variable.
pub fn value(text: &str) -> String {
    key(&text.replace("${", "$${"))
}

/// The same for a mapping's key, where no variable is filled.
pub fn key(text: &str) -> String {
    let is_word = ["true", "false", "null"].iter().any(|word| word.eq_ignore_ascii_case(text));
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '/')
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./:@".contains(&byte))
        && !text.ends_with(':');
    if is_plain && !is_word {
        return text.into();
    }
    let escaped = text.chars().map(|character| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if is_unwritable(character) => format!("\\U{:08x}", u32::from(character)),
        _ => character.into(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// One short line, to follow a `#`.
pub fn remark(text: &str) -> String {
    let words = text.split_whitespace().take(MAX_REMARK_CHARS).collect::<Vec<_>>().join(" ");
    let mut short: String = words.chars().take(MAX_REMARK_CHARS).collect();
    if short.len() < words.len() {
        short.push_str("...");
    }
    one_line(&short).replace(is_unwritable, "?")
}

fn is_unwritable(character: char) -> bool {
    is_hidden(character) || matches!(character, '\u{fffe}' | '\u{ffff}')
}

#[cfg(test)]
mod tests;
