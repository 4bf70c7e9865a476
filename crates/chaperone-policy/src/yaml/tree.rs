//! Parser events into a tree, with aliases and merge keys resolved.

use std::sync::Arc;

use chaperone_call::RuleSource;
use foldhash::{HashMap, HashSet};
use granit_parser::{Event, Parser, ScalarStyle, ScanError, Span};

use super::{Kind, Node, Scalar, explain};
use crate::Problem;

const MAX_DEPTH: usize = 64;
/// What anchors and aliases may copy in all, in rough bytes of memory. It stops a YAML bomb.
const MAX_COPIED: usize = 64 << 20;

pub(super) fn parse(file: Arc<str>, text: &str) -> Result<Node, Problem> {
    let events = Parser::new_from_str(text);
    let mut builder = Builder { file, text, events, anchors: HashMap::default(), copied: 0 };
    let mut root = scalar(builder.at(1), String::new(), false);
    while let Some(document) = builder.node(0)? {
        if root.is_null() {
            root = document;
        } else if !document.is_null() {
            let message = "a file holds one YAML document; move this one to a file of its own";
            return Err(Problem::new(&document.source, message));
        }
    }
    Ok(root)
}

struct Builder<'t, I> {
    file: Arc<str>,
    text: &'t str,
    events: I,
    anchors: HashMap<usize, Node>,
    copied: usize,
}

impl<'t, I: Iterator<Item = Result<(Event<'t>, Span), ScanError>>> Builder<'t, I> {
    fn at(&self, line: usize) -> RuleSource {
        RuleSource { file: self.file.clone(), line }
    }

    /// The next node, or `None` at the end of the enclosing list, mapping or file.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Problem> {
        while let Some(event) = self.events.next() {
            let (event, span) = event.map_err(|error| self.syntax_error(&error))?;
            let source = self.at(span.start.line());
            let (kind, anchor, tag) = match event {
                _ if depth > MAX_DEPTH => return Err(too_deep(&source)),
                Event::Scalar { value, style, anchor_id, tag, .. } => {
                    let quoted = !matches!(style, ScalarStyle::Plain { .. }) || tag.is_some();
                    (scalar(source.clone(), value.into_owned(), quoted).kind, anchor_id, tag)
                }
                Event::SequenceStart { anchor_id, tag, .. } => (self.list(depth)?, anchor_id, tag),
                Event::MappingStart { anchor_id, tag, .. } => (self.map(depth)?, anchor_id, tag),
                Event::Alias { anchor_id, .. } => return self.alias(anchor_id, source, depth),
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } => break,
                _ => continue,
            };
            if tag.is_some_and(|tag| !tag.is_yaml_core_schema()) {
                let message = "YAML tags are not supported; quote a value that starts with `!`";
                return Err(Problem::new(&source, message));
            }
            let node = Node { source, kind };
            if anchor != 0 {
                charge(&mut self.copied, &node, depth).map_err(|bound| bound(&node.source))?;
                self.anchors.insert(anchor, node.clone());
            }
            return Ok(Some(node));
        }
        Ok(None)
    }

    fn list(&mut self, depth: usize) -> Result<Kind, Problem> {
        std::iter::from_fn(|| self.node(depth + 1).transpose())
            .collect::<Result<_, _>>()
            .map(Kind::List)
    }

    fn map(&mut self, depth: usize) -> Result<Kind, Problem> {
        let mut entries: Vec<(Node, Node)> = Vec::new();
        let mut merged = Vec::new();
        let mut lines = HashMap::default();
        while let Some(mut key) = self.node(depth + 1)? {
            // A key is a name, even if it is `null`.
            if key.is_null() {
                key = scalar(key.source.clone(), key.text().into(), true);
            }
            let Some(mut value) = self.node(depth + 1)? else { break };
            if !matches!(key.kind, Kind::Scalar(_)) {
                let message = "a key must be text; quote a value that starts with `{` or `[`";
                return Err(Problem::new(&key.source, message));
            }
            if let Some(first) = lines.insert(key.text().to_owned(), key.source.line) {
                let name = key.text();
                let message = format!("`{name}` is repeated (first at line {first}); keep one");
                return Err(Problem::new(&key.source, message));
            }
            // A rule is known by the line of its name, where a reader would look for it.
            value.source.line = key.source.line;
            match value.kind {
                Kind::List(maps) if key.text() == "<<" => merged.extend(maps),
                _ if key.text() == "<<" => merged.push(value),
                _ => entries.push((key, value)),
            }
        }
        let mut taken: HashSet<_> = lines.into_keys().collect();
        for map in merged {
            let fresh = map.entries()?.iter().filter(|(key, _)| taken.insert(key.text().into()));
            entries.extend(fresh.cloned());
        }
        Ok(Kind::Map(entries))
    }

    fn alias(&mut self, id: usize, at: RuleSource, depth: usize) -> Result<Option<Node>, Problem> {
        let Some(node) = self.anchors.get(&id) else {
            return Err(Problem::new(&at, "an alias cannot stand inside its own anchor"));
        };
        charge(&mut self.copied, node, depth).map_err(|bound| bound(&at))?;
        Ok(Some(Node { source: at, kind: node.kind.clone() }))
    }

    fn syntax_error(&self, error: &ScanError) -> Problem {
        Problem::new(&self.at(error.marker().line()), explain(error, self.text))
    }
}

pub(super) fn scalar(source: RuleSource, text: String, quoted: bool) -> Node {
    Node { source, kind: Kind::Scalar(Scalar { text, quoted, from_variable: false }) }
}

type Bound = fn(&RuleSource) -> Problem;

fn charge(copied: &mut usize, node: &Node, depth: usize) -> Result<(), Bound> {
    *copied += size_of::<Node>() + node.text().len();
    match &node.kind {
        _ if *copied > MAX_COPIED => Err(too_much),
        _ if depth > MAX_DEPTH => Err(too_deep),
        Kind::Scalar(_) => Ok(()),
        Kind::List(items) => items.iter().try_for_each(|item| charge(copied, item, depth + 1)),
        Kind::Map(entries) => entries.iter().try_for_each(|(key, value)| {
            charge(copied, key, depth + 1).and_then(|()| charge(copied, value, depth + 1))
        }),
    }
}

fn too_deep(source: &RuleSource) -> Problem {
    Problem::new(source, format!("this is nested more than {MAX_DEPTH} levels deep"))
}

fn too_much(source: &RuleSource) -> Problem {
    Problem::new(source, format!("aliases expand to more than {} MiB", MAX_COPIED >> 20))
}
