//! A parameter, or a field of a form: what it is called and how its value is written as text.

use chaperone_call::Value;

use super::document::Node;
use super::schemas::{Id, Kinds};

#[derive(Clone, Debug)]
pub(super) struct Parameter {
    pub name: String,
    /// The names that lead to it in the params: `page[size]` is `page.size`, and `ids[]` is `ids`.
    pub steps: Vec<String>,
    pub place: Place,
    pub style: Style,
    pub explode: bool,
    pub required: bool,
    pub allows_empty: bool,
    pub schema: Id,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    Path,
    Query,
    Header,
    Cookie,
    Form,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Style {
    Simple,
    Label,
    Matrix,
    /// `form`, `spaceDelimited` or `pipeDelimited`.
    Delimited(char),
    Deep,
    Json,
}

impl Style {
    /// The style and `explode` of a parameter or an `encoding`. `None` for an unknown style.
    pub fn of(node: &Node, place: Place) -> Option<(Self, bool)> {
        let usual = if matches!(place, Place::Path | Place::Header) { "simple" } else { "form" };
        let name = node.text_of("style").unwrap_or(usual);
        let style = match name {
            "simple" => Self::Simple,
            "label" => Self::Label,
            "matrix" => Self::Matrix,
            "form" => Self::Delimited(','),
            "spaceDelimited" => Self::Delimited(' '),
            "pipeDelimited" => Self::Delimited('|'),
            "deepObject" => Self::Deep,
            _ => return None,
        };
        Some((style, node.get("explode").and_then(Node::flag).unwrap_or(name == "form")))
    }
}

impl Parameter {
    pub fn new(name: &str, place: Place, schema: Id) -> Self {
        let is_simple = matches!(place, Place::Path | Place::Header);
        Self {
            name: name.into(),
            steps: vec![name.into()],
            place,
            style: if is_simple { Style::Simple } else { Style::Deep },
            explode: false,
            required: false,
            allows_empty: false,
            schema,
        }
    }

    /// Whether the fields of an object stand in the query under their own names.
    pub fn is_spread(&self) -> bool {
        self.style == Style::Delimited(',') && self.explode
    }

    /// Takes apart one piece of text as the style says. `None` if it is not written in that style.
    pub fn split(&self, text: &str, kinds: Kinds) -> Option<Value> {
        let is_object = kinds.has(Kinds::OBJECT) && !kinds.has(Kinds::LIST | Kinds::SCALAR);
        let (text, separator) = match (self.style, self.explode) {
            (Style::Label, explode) => {
                // The specification's editions disagree about the separator without `explode`.
                (text.strip_prefix('.')?, if !explode && text.contains(',') { ',' } else { '.' })
            }
            (Style::Matrix, true) if is_object => (text.strip_prefix(';')?, ';'),
            (Style::Matrix, explode) => {
                let values = text.strip_prefix(';')?.split(';').map(|pair| {
                    let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
                    (name == self.name).then_some(value)
                });
                match &*values.collect::<Option<Vec<_>>>()? {
                    all if explode && kinds.has(Kinds::LIST) => {
                        return Some(list(all.iter().copied()));
                    }
                    [only] => (*only, ','),
                    _ => return None,
                }
            }
            (Style::Simple, _) => (text, ','),
            (Style::Delimited(separator), false) => (text, separator),
            _ => return Some(Value::Text(text.into())),
        };
        let pieces = text.split(separator).filter(|_| !text.is_empty());
        let pieces = pieces.map(|it| if self.place == Place::Header { it.trim() } else { it });
        if is_object {
            object(pieces, self.explode)
        } else if kinds.has(Kinds::LIST) && (text.contains(separator) || !kinds.has(Kinds::SCALAR))
        {
            Some(list(pieces))
        } else {
            Some(Value::Text(text.into()))
        }
    }
}

fn list<'t>(pieces: impl Iterator<Item = &'t str>) -> Value {
    Value::List(pieces.map(|piece| Value::Text(piece.into())).collect())
}

/// From `a=1`, `b=2` if it is exploded, and else from `a`, `1`, `b`, `2`.
fn object<'t>(mut pieces: impl Iterator<Item = &'t str>, explode: bool) -> Option<Value> {
    let (mut fields, mut seen) = (chaperone_call::Object::default(), foldhash::HashSet::default());
    while let Some(piece) = pieces.next() {
        let (name, value) = if explode { piece.split_once('=')? } else { (piece, pieces.next()?) };
        seen.insert(name).then(|| fields.push(name, Value::Text(value.into())))?;
    }
    Some(Value::Object(fields))
}

/// Gives nested names to the parameters of one place, so that a guard can spell them. One that
/// would land in or on another keeps its name.
pub(super) fn nest(parameters: &mut [Parameter]) {
    let steps = |parameter: &Parameter| -> Vec<String> {
        let steps = parameter.name.trim_end_matches("[]").split(['[', '.']);
        steps.map(|step| step.trim_end_matches(']').into()).collect()
    };
    if !parameters.iter().any(|parameter| parameter.name.contains(['[', '.'])) {
        return;
    }
    let all: Vec<_> = parameters.iter().map(steps).collect();
    for (parameter, own) in parameters.iter_mut().zip(&all) {
        let outer = all.iter().filter(|other| own.starts_with(other));
        if outer.count() == 1 && !own.contains(&String::new()) {
            parameter.steps.clone_from(own);
        }
    }
}
