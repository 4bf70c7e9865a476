//! YAML. An alias shares its anchor's node, and keys are text even if they look like numbers.

use foldhash::{HashMap, HashSet};
use granit_parser::{Event, Parser, ScalarStyle, ScanError, Span};

use super::{Entry, Kind, MAX_DEPTH, Node, Noticed, Unparsed, too_deep};
use crate::yaml::explain;

/// What aliases may stand for in all, in rough bytes of memory. It stops a YAML bomb.
const MAX_ALIASED: usize = 256 << 20;

pub(super) fn parse(text: &str, noticed: &mut Noticed) -> Result<Node, Unparsed> {
    let events = Parser::new_from_str(text);
    let mut reader = Reader {
        text,
        events,
        noticed,
        anchors: HashMap::default(),
        size: 0,
        aliased: 0,
        deepest: 0,
    };
    let root = reader.node(0)?.ok_or((1, "the file is empty".into()))?;
    match reader.node(0)? {
        Some(second) if !second.is_null() => {
            Err((second.line as usize, "a description is one YAML document".into()))
        }
        _ => Ok(root),
    }
}

struct Reader<'n, I> {
    text: &'n str,
    events: I,
    noticed: &'n mut Noticed,
    anchors: HashMap<usize, Anchored>,
    /// Of all that has been read, as if aliases were copies.
    size: usize,
    aliased: usize,
    /// The greatest depth within the node that is being read.
    deepest: usize,
}

struct Anchored {
    node: Node,
    size: usize,
    height: usize,
}

impl<'t, I: Iterator<Item = Result<(Event<'t>, Span), ScanError>>> Reader<'_, I> {
    /// The next node, or `None` at the end of the enclosing list, mapping or file.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Unparsed> {
        while let Some(event) = self.events.next() {
            let (event, span) =
                event.map_err(|error| (error.marker().line(), explain(&error, self.text)))?;
            let (line, size, deepest) = (span.start.line(), self.size, self.deepest);
            self.deepest = depth;
            let (node, anchor) = match event {
                _ if depth > MAX_DEPTH => return Err(too_deep(line)),
                Event::Scalar { value, style, anchor_id, tag, .. } => {
                    self.size += value.len();
                    let is_text = tag.is_some_and(|tag| tag.to_string().ends_with("str"));
                    let is_plain = matches!(style, ScalarStyle::Plain { .. }) && !is_text;
                    let kind = if is_plain { Kind::Plain } else { Kind::Quoted };
                    (self.noticed.node(line, kind((*value).into())), anchor_id)
                }
                Event::SequenceStart { anchor_id, .. } => {
                    let items = std::iter::from_fn(|| self.node(depth + 1).transpose());
                    let items = items.collect::<Result<_, _>>()?;
                    (self.noticed.node(line, Kind::List(items)), anchor_id)
                }
                Event::MappingStart { anchor_id, .. } => (self.map(line, depth)?, anchor_id),
                Event::Alias { anchor_id, .. } => (self.alias(anchor_id, line, depth)?, 0),
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                    self.deepest = deepest;
                    break;
                }
                _ => {
                    self.deepest = deepest;
                    continue;
                }
            };
            self.size += size_of::<Node>();
            if anchor != 0 {
                let (size, height) = (self.size - size, self.deepest - depth);
                self.anchors.insert(anchor, Anchored { node: node.clone(), size, height });
            }
            self.deepest = self.deepest.max(deepest);
            return Ok(Some(node));
        }
        Ok(None)
    }

    fn map(&mut self, line: usize, depth: usize) -> Result<Node, Unparsed> {
        let (mut entries, mut merged) = (Vec::<Entry>::new(), Vec::new());
        while let Some(key) = self.node(depth + 1)? {
            let Some(mut value) = self.node(depth + 1)? else { break };
            value.line = key.line;
            match key.kind {
                Kind::Plain(name) if &*name == "<<" => {
                    merged.extend_from_slice(value.list().unwrap_or(std::slice::from_ref(&value)));
                }
                Kind::Plain(name) | Kind::Quoted(name) => entries.push((name, value)),
                // An unquoted `{{token}}` in an example. Nothing that is enforced has such a key.
                Kind::List(_) | Kind::Map(_) => {}
            }
        }
        if !merged.is_empty() {
            let mut taken: HashSet<_> = entries.iter().map(|(key, _)| key.clone()).collect();
            let offered = merged.iter().flat_map(Node::entries);
            entries.extend(offered.filter(|(key, _)| taken.insert(key.clone())).cloned());
        }
        Ok(self.noticed.map(line, entries))
    }

    fn alias(&mut self, anchor: usize, line: usize, depth: usize) -> Result<Node, Unparsed> {
        let inside = || (line, "an alias cannot stand inside its own anchor".into());
        let Anchored { node, size, height } = self.anchors.get(&anchor).ok_or_else(inside)?;
        self.size += size;
        self.aliased += size;
        self.deepest = depth + height;
        match self.aliased > MAX_ALIASED {
            true => Err((line, format!("aliases expand to more than {} MiB", MAX_ALIASED >> 20))),
            false if self.deepest > MAX_DEPTH => Err(too_deep(line)),
            false => Ok(node.clone()),
        }
    }
}
