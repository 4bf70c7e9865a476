//! A YAML file as a tree that knows its lines, and that serde can read.
//!
//! The ready-made serde bindings turn numbers into floats and cannot fill variables after
//! parsing, so only the parser is borrowed.

mod deserializer;
mod draft;
mod json;
mod shapes;
mod syntax;
mod text;
mod tree;
mod variables;

use std::sync::Arc;

use chaperone_call::RuleSource;
use serde::de::DeserializeOwned;

pub use draft::Draft;
pub(crate) use json::JsonText;
pub use shapes::{Entries, Located, OneOrMany};
pub(crate) use shapes::{ShortOrFull, from_text, unless_empty};
pub(crate) use syntax::explain;
pub(crate) use text::{read_text, read_text_up_to};
pub(crate) use variables::Variables;

use crate::Problem;

pub(crate) type Edit<'a> = &'a dyn Fn(&mut Node);

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub source: RuleSource,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Scalar(Scalar),
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
}

#[derive(Clone, Debug)]
pub(crate) struct Scalar {
    text: String,
    quoted: bool,
    from_variable: bool,
}

/// A YAML document that is no config, and so has no variables.
pub fn yaml_as_json(file: &str, text: &str) -> Result<serde_json::Value, Problem> {
    tree::parse(file.into(), text)?.read()
}

impl Node {
    #[cfg(test)]
    pub fn parse(file: Arc<str>, text: &str, variables: Variables<'_>) -> Result<Self, Problem> {
        Self::parse_edited(file, text, &|_| {}, variables)
    }

    /// For a file that has no variables.
    pub fn parse_plain(file: Arc<str>, text: &str) -> Result<Self, Problem> {
        tree::parse(file, text)
    }

    /// What `edit` takes away needs no variable.
    pub fn parse_edited(
        file: Arc<str>,
        text: &str,
        edit: Edit<'_>,
        variables: Variables<'_>,
    ) -> Result<Self, Problem> {
        let mut root = tree::parse(file, text)?;
        edit(&mut root);
        variables::fill(&mut root, variables)?;
        Ok(root)
    }

    /// Only the top-level `keys`, so that a variable under any other need not be set.
    pub fn parse_only(
        file: Arc<str>,
        text: &str,
        keys: &[&str],
        variables: Variables<'_>,
    ) -> Result<Self, Problem> {
        let keep = |root: &mut Self| {
            if let Kind::Map(entries) = &mut root.kind {
                entries.retain(|(key, _)| keys.contains(&key.text()));
            }
        };
        Self::parse_edited(file, text, &keep, variables)
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        T::deserialize(self).map_err(|error| error.into_problem(&self.source))
    }

    /// The entries of a mapping. Nothing at all counts as an empty one.
    pub fn entries(&self) -> Result<&[(Node, Node)], Problem> {
        match &self.kind {
            Kind::Map(entries) => Ok(entries),
            _ if self.is_null() => Ok(&[]),
            _ => Err(Problem::new(&self.source, "expected `name: value` entries here")),
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        let entry = self.entries().ok()?.iter().find(|(own, _)| own.text() == key);
        entry.map(|(_, value)| value)
    }

    /// Gives a mapping's key this text.
    pub fn set(&mut self, key: &str, text: &str) {
        let [key, value] = [key, text].map(|it| tree::scalar(self.source.clone(), it.into(), true));
        if let Kind::Map(entries) = &mut self.kind {
            entries.retain(|(own, _)| own.text() != key.text());
            entries.push((key, value));
        }
    }

    /// A scalar's text; empty for a list or a mapping.
    pub fn text(&self) -> &str {
        match &self.kind {
            Kind::Scalar(scalar) => &scalar.text,
            _ => "",
        }
    }

    fn is_null(&self) -> bool {
        matches!(&self.kind, Kind::Scalar(Scalar { text, quoted: false, from_variable: false })
            if matches!(text.as_str(), "" | "~" | "null" | "Null" | "NULL"))
    }
}

#[cfg(test)]
mod tests;
