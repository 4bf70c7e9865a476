//! A description's file as a tree.
//!
//! The config's own tree will not do: a description is a thousand times larger, has no variables,
//! and is somebody else's file, in which a repeated key or a tag is no reason to stop.

mod json;
mod yaml;

use std::rc::Rc;

use chaperone_call::{Number, Value};
use foldhash::HashMap;

const MAX_DEPTH: usize = 200;

/// Cheap to clone: a copy shares what is inside.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub file: u32,
    pub line: u32,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    Quoted(Rc<str>),
    /// A number, a boolean, null or text. What it is meant as depends on where it stands.
    Plain(Rc<str>),
    List(Rc<[Node]>),
    Map(Rc<[Entry]>),
}

pub(super) type Entry = (Rc<str>, Node);
/// A line and a cause.
pub(super) type Unparsed = (usize, String);

/// What is noticed on the way through one file.
#[derive(Default)]
pub(super) struct Noticed {
    file: u32,
    /// Schemas by their `$id`, or by `#` and their `$anchor`.
    pub named: HashMap<String, Node>,
    pub repeated: Vec<Entry>,
}

pub(super) fn parse(file: u32, text: &str) -> Result<(Node, Noticed), Unparsed> {
    let read = |parse: fn(&str, &mut Noticed) -> Result<Node, Unparsed>| {
        let mut noticed = Noticed { file, ..Noticed::default() };
        parse(text, &mut noticed).map(|root| (root, noticed))
    };
    match text.trim_start().starts_with('{') {
        // YAML can start with a brace too.
        true => read(json::parse).or_else(|error| read(yaml::parse).or(Err(error))),
        false => read(yaml::parse),
    }
}

impl Noticed {
    fn node(&self, line: usize, kind: Kind) -> Node {
        Node { file: self.file, line: line.try_into().unwrap_or(u32::MAX), kind }
    }

    /// Of a repeated key the last counts, as it does for the tools that such files are made with.
    fn map(&mut self, line: usize, mut entries: Vec<Entry>) -> Node {
        let mut keys: Vec<_> = entries.iter().map(|(key, _)| &**key).collect();
        keys.sort_unstable();
        keys.dedup();
        if keys.len() < entries.len() {
            let mut seen = foldhash::HashSet::default();
            let (last, earlier): (Vec<_>, Vec<_>) =
                entries.into_iter().rev().partition(|(key, _)| seen.insert(key.clone()));
            self.repeated.extend(earlier);
            entries = last.into_iter().rev().collect();
        }
        let node = self.node(line, Kind::Map(entries.into()));
        for (key, value) in node.entries() {
            let name = match (&**key, value.text()) {
                ("$id", Some(id)) => id.into(),
                ("$anchor" | "$dynamicAnchor", Some(anchor)) => format!("#{anchor}"),
                _ => continue,
            };
            self.named.insert(name, node.clone());
        }
        node
    }
}

fn too_deep(line: usize) -> Unparsed {
    (line, format!("this is nested more than {MAX_DEPTH} levels deep"))
}

impl Node {
    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|(own, _)| &**own == key).map(|(_, node)| node)
    }

    pub fn entries(&self) -> &[Entry] {
        match &self.kind {
            Kind::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn entries_of(&self, key: &str) -> &[Entry] {
        self.get(key).map_or(&[], Self::entries)
    }

    pub fn list(&self) -> Option<&[Node]> {
        match &self.kind {
            Kind::List(items) => Some(items),
            _ => None,
        }
    }

    pub fn items_of(&self, key: &str) -> &[Node] {
        self.get(key).and_then(Self::list).unwrap_or_default()
    }

    /// Any scalar as it is written.
    pub fn text(&self) -> Option<&str> {
        match &self.kind {
            Kind::Quoted(text) | Kind::Plain(text) => Some(text),
            _ => None,
        }
    }

    pub fn text_of(&self, key: &str) -> Option<&str> {
        self.get(key).filter(|node| !node.is_null())?.text()
    }

    pub fn flag(&self) -> Option<bool> {
        match self.text()? {
            "true" | "True" | "TRUE" => Some(true),
            "false" | "False" | "FALSE" => Some(false),
            _ => None,
        }
    }

    pub fn has_flag(&self, key: &str) -> bool {
        self.get(key).and_then(Self::flag) == Some(true)
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.kind, Kind::Plain(text) if matches!(&**text, "" | "~" | "null" | "Null" | "NULL"))
    }

    /// With all its digits if it is written as JSON would, and else as YAML's `+1`, `.5` or `0x1F`.
    pub fn number(&self) -> Option<Number> {
        let as_json =
            |text: &str| chaperone_call::json::parse(text.as_bytes()).ok()?.to_value().as_number();
        let text = self.text()?;
        as_json(text).or_else(|| match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok().map(Into::into),
            None => as_json(&text.parse::<f64>().ok()?.to_string()),
        })
    }

    /// The same for two copies of one mapping. `None` for anything else.
    pub fn identity(&self) -> Option<usize> {
        match &self.kind {
            Kind::Map(entries) => Some(entries.as_ptr().addr()),
            _ => None,
        }
    }

    pub fn to_value(&self) -> Value {
        match &self.kind {
            Kind::Plain(_) if self.is_null() => Value::Null,
            Kind::Plain(_) if let Some(flag) = self.flag() => Value::Bool(flag),
            Kind::Plain(_) if let Some(number) = self.number() => Value::Number(number),
            Kind::Plain(text) | Kind::Quoted(text) => Value::String((**text).into()),
            Kind::List(items) => Value::List(items.iter().map(Self::to_value).collect()),
            Kind::Map(entries) => {
                Value::Object(entries.iter().map(|(key, node)| (&**key, node.to_value())).collect())
            }
        }
    }
}
