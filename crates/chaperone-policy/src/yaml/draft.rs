//! A policy that a program edits and writes out. Its variables stay as they are written.

use std::fmt::{self, Write};

use secrecy::ExposeSecret;

use super::{Kind, Node, tree};
use crate::{PolicyFile, Problem};

/// A list or a mapping that fits in this many columns takes one line.
const WIDTH: usize = 100;
/// YAML takes a key of more than 1,024 characters only after a `?`.
const MAX_KEY_BYTES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Draft {
    /// Written without quotes, so that it may be a number or a flag.
    Plain(String),
    /// Stays text, whatever it holds.
    Text(String),
    List(Vec<Draft>),
    Map(Vec<(String, Draft)>),
}

impl Draft {
    pub const EMPTY: Self = Self::Map(Vec::new());

    /// The sections of all the files, as one. Comments are lost, and aliases are spelled out.
    pub fn of(files: &[PolicyFile]) -> Result<Self, Problem> {
        let mut whole = Self::EMPTY;
        for file in files {
            let root = tree::parse(file.name.clone(), file.text.expose_secret())?;
            for (key, section) in root.entries()? {
                match (whole.entry(key.text()), Self::from_node(section)) {
                    (Self::Map(known), Self::Map(more)) => known.extend(more),
                    (_, _) if section.is_null() => {}
                    (slot, value) => *slot = value,
                }
            }
        }
        Ok(whole)
    }

    fn from_node(node: &Node) -> Self {
        match &node.kind {
            _ if node.is_null() => Self::plain("null"),
            Kind::Scalar(own) if own.quoted || own.text.contains('\n') => {
                Self::Text(own.text.clone())
            }
            Kind::Scalar(own) => Self::plain(&own.text),
            Kind::List(items) => Self::List(items.iter().map(Self::from_node).collect()),
            Kind::Map(entries) => Self::Map(
                entries
                    .iter()
                    .map(|(k, value)| (k.text().into(), Self::from_node(value)))
                    .collect(),
            ),
        }
    }

    /// For the program's own words and numbers.
    pub fn plain(value: impl ToString) -> Self {
        Self::Plain(value.to_string())
    }

    /// For anybody else's words, which must not become a variable either.
    pub fn text(text: &str) -> Self {
        Self::Text(text.replace("${", "$${"))
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Plain(text) | Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn get(&self, name: &str) -> Option<&Self> {
        let Self::Map(entries) = self else { return None };
        entries.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    /// Those of a list. Any other value but null is a list of one.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            Self::Plain(word) if word == "null" => &[],
            one => std::slice::from_ref(one),
        }
    }

    /// The value under `name`, which begins as an empty mapping.
    #[expect(clippy::indexing_slicing, reason = "the index was just found or inserted")]
    pub fn entry(&mut self, name: &str) -> &mut Self {
        match self {
            Self::Map(entries) => {
                let index = entries.iter().position(|(own, _)| own == name).unwrap_or_else(|| {
                    entries.push((name.into(), Self::EMPTY));
                    entries.len() - 1
                });
                &mut entries[index].1
            }
            other => {
                *other = Self::EMPTY;
                other.entry(name)
            }
        }
    }

    pub fn remove(&mut self, name: &str) {
        if let Self::Map(entries) = self {
            entries.retain(|(own, _)| own != name);
        }
    }

    /// `None` if it holds unquoted text that brackets around it would change.
    fn on_one_line(&self) -> Option<String> {
        Some(match self {
            Self::Plain(text) if text.contains([',', '[', ']', '{', '}', '?']) => return None,
            Self::Plain(text) => text.clone(),
            Self::Text(text) => quoted(text),
            Self::List(items) => {
                let items: Option<Vec<_>> = items.iter().map(Self::on_one_line).collect();
                format!("[{}]", items?.join(", "))
            }
            Self::Map(entries) => {
                let entry = |(name, value): &(String, Self)| {
                    Some(format!("{}: {}", quoted(name), value.on_one_line()?))
                };
                format!("{{{}}}", entries.iter().map(entry).collect::<Option<Vec<_>>>()?.join(", "))
            }
        })
    }

    /// Writes what follows a key or a dash that ends at `column`. The top levels take a line for
    /// each entry, so that two policies compare well.
    fn write(&self, out: &mut fmt::Formatter<'_>, depth: usize, column: usize) -> fmt::Result {
        let is_open = matches!(self, Self::Map(entries) if depth < 3 && !entries.is_empty());
        let fits = |line: &String| !is_open && (column + line.len() < WIDTH || line.len() == 2);
        match (self, self.on_one_line().filter(fits)) {
            (_, Some(line)) => writeln!(out, " {line}"),
            (Self::Plain(text), _) => writeln!(out, " {text}"),
            (Self::Text(text), _) => writeln!(out, " {}", quoted(text)),
            (Self::List(items), _) => {
                writeln!(out)?;
                items.iter().try_for_each(|item| item.write_under("-", out, depth))
            }
            (Self::Map(entries), _) => {
                writeln!(out)?;
                entries.iter().try_for_each(|(name, value)| {
                    let lead = match quoted(name) {
                        key if key.len() < MAX_KEY_BYTES => format!("{key}:"),
                        key => format!("? {key}\n{}:", "  ".repeat(depth)),
                    };
                    value.write_under(&lead, out, depth)
                })
            }
        }
    }

    fn write_under(&self, lead: &str, out: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        write!(out, "{:1$}{lead}", "", 2 * depth)?;
        self.write(out, depth + 1, 2 * depth + lead.len())
    }
}

impl fmt::Display for Draft {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(out, 0, 0)
    }
}

/// Without quotes only if nothing could read it as anything but this text.
fn quoted(text: &str) -> String {
    let is_word = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte))
        && !["null", "true", "false", "yes", "no", "on", "off", "nan", "inf", "infinity"]
            .contains(&text.to_ascii_lowercase().as_str());
    if is_word {
        return text.into();
    }
    let mut written = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => written.extend(['\\', character]),
            '\n' => written.push_str("\\n"),
            ' '..='~' => written.push(character),
            _ if character.is_alphanumeric() => written.push(character),
            _ => _ = write!(written, "\\U{:08x}", u32::from(character)),
        }
    }
    written + "\""
}

#[cfg(test)]
mod tests;
