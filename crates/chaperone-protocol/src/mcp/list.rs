//! The lists in a result, and the params by which a policy can judge each entry.

use chaperone_call::json::{Kind, Node};
use chaperone_call::{Params, Value};

use super::request::{GET_PROMPT, READ_RESOURCE, is_tool_name};

/// Clients do not show these to a model, and a server sends them in some revisions only.
const NOT_PINNED: [&str; 2] = ["icons", "execution"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum List {
    Tools,
    Prompts,
    Resources,
    Templates,
    Tasks,
}

impl List {
    /// The lists that a result holds. They go by shape, so one that a server sends as the answer
    /// to another request is found too.
    pub fn all_in<'n, 'a>(result: &'n Node<'a>) -> impl Iterator<Item = (Self, &'n Node<'a>)> {
        result.fields().iter().filter_map(|(name, entries)| {
            let list = match name.as_str() {
                "tools" => Self::Tools,
                "prompts" => Self::Prompts,
                "resources" => Self::Resources,
                "resourceTemplates" => Self::Templates,
                "tasks" => Self::Tasks,
                _ => return None,
            };
            matches!(entries.kind, Kind::List(_)).then_some((list, entries))
        })
    }

    /// What an entry goes by, if it is well formed.
    pub fn name_of<'n>(self, entry: &'n Node<'_>) -> Option<&'n str> {
        let field = match self {
            Self::Tools | Self::Prompts => "name",
            Self::Resources => "uri",
            Self::Templates => "uriTemplate",
            Self::Tasks => "taskId",
        };
        entry.get(field)?.as_str().filter(|name| self != Self::Tools || is_tool_name(name))
    }

    /// Calls that would use a prompt, a resource or a template, as the operation's name after
    /// `<upstream>.` and its params.
    pub fn uses(self, name: &str) -> Vec<(&'static str, Params)> {
        let params = |field, text: &str| Params::from_iter([(field, Value::String(text.into()))]);
        match self {
            Self::Prompts => vec![(GET_PROMPT, params("name", name))],
            Self::Resources => vec![(READ_RESOURCE, params("uri", name))],
            Self::Templates => {
                ["a", "1"].map(|sample| (READ_RESOURCE, params("uri", &fill(name, sample)))).into()
            }
            Self::Tools | Self::Tasks => Vec::new(),
        }
    }
}

/// A URI template with `sample` for each variable of its path.
pub fn fill(template: &str, sample: &str) -> String {
    let mut parts = template.split('{');
    let mut uri = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (variable, rest) = part.split_once('}').unwrap_or(("", part));
        match variable.chars().next() {
            Some('?' | '&' | '#' | ';') => {}
            Some(separator @ ('/' | '.')) => uri += &format!("{separator}{sample}"),
            _ => uri += sample,
        }
        uri += rest;
    }
    uri
}

/// A tool's definition as JSON that is the same whatever the order of its keys or its spacing.
pub fn definition(tool: &Node<'_>) -> String {
    let mut fields = sorted(tool);
    if let Value::Object(all) = fields {
        let pinned = |(name, value): &(_, Value)| {
            *value != Value::Null && !NOT_PINNED.iter().any(|other| name == other)
        };
        fields = Value::Object(all.into_iter().filter(pinned).collect());
    }
    serde_json::to_string(&fields).unwrap_or_default()
}

/// The texts of a tool's definition that a model may read.
pub fn description<'n, 'a>(tool: &'n Node<'a>) -> Vec<&'n Node<'a>> {
    let (mut texts, mut unread) = (Vec::new(), vec![tool]);
    while let Some(node) = unread.pop() {
        texts.extend(node.as_str().map(|_| node));
        let is_prose = |name: &str| !matches!(name, "icons" | "$schema" | "$id" | "$ref" | "type");
        // A property may have any of those names, and then has a schema for its value.
        let fields = node
            .fields()
            .iter()
            .filter(|(name, value)| is_prose(name) || !value.fields().is_empty());
        unread.extend(fields.map(|(_, value)| value).chain(node.items()).rev());
    }
    texts
}

fn sorted(node: &Node<'_>) -> Value {
    match &node.kind {
        Kind::List(items) => Value::List(items.iter().map(sorted).collect()),
        Kind::Object(fields) => {
            let mut fields: Vec<_> = fields.iter().collect();
            fields.sort_unstable_by_key(|(name, _)| name);
            Value::Object(fields.iter().map(|(name, node)| (name.clone(), sorted(node))).collect())
        }
        _ => node.to_value(),
    }
}

#[cfg(test)]
mod tests;
