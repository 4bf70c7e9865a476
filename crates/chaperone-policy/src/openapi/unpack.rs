//! The flat fields of a query or a form as the values that the description has in mind:
//! `ids=1,2` as a list, and `items[0][price]=5` as an object in one.

use std::cell::Cell;

use chaperone_call::{Object, Value, json};
use foldhash::HashMap;

use super::described::Fields;
use super::parameter::{Parameter, Style};
use super::schemas::{Kinds, Schemas, View};

const MAX_STEPS: usize = 16;
/// A value costs far more memory than its text, so this much text at most is taken apart.
const MAX_UNPACKED_BYTES: usize = 1 << 20;

/// A field, with the steps in brackets that are still to be taken.
#[derive(Clone, Copy)]
struct Piece<'a> {
    steps: &'a [&'a str],
    value: &'a Value,
}

/// Completes a sentence that starts with the parameter's name.
type Cause = &'static str;
const MIXED: Cause = "is written in two ways, which backends read differently";

pub(super) struct Unpacker<'s> {
    schemas: &'s Schemas,
    bytes_left: Cell<usize>,
}

impl<'s> Unpacker<'s> {
    pub fn new(schemas: &'s Schemas) -> Self {
        Self { schemas, bytes_left: MAX_UNPACKED_BYTES.into() }
    }

    /// One value for each name. A field that no parameter describes keeps the name that it has.
    pub fn fields(&self, sent: &[(String, Value)], known: &[Parameter]) -> Result<Object, String> {
        let owned = sent.iter().map(|(name, value)| {
            let (name, steps) = self.owner(name, known).unwrap_or((name, Vec::new()));
            (name, (steps, value))
        });
        let unpacked = grouped(owned).into_iter().map(|(name, own)| {
            let pieces: Vec<_> = own.iter().map(|(steps, value)| Piece { steps, value }).collect();
            let value = match (known.iter().find(|known| known.name == name), &*pieces) {
                (Some(parameter), _) => self.parameter(parameter, &pieces)?,
                (None, [only]) => only.value.clone(),
                (None, _) => Value::List(pieces.iter().map(|it| it.value.clone()).collect()),
            };
            Ok((name, value))
        });
        unpacked.collect()
    }

    /// The value of a path's parameter or of a header.
    pub fn single(&self, parameter: &Parameter, value: &Value) -> Result<Value, String> {
        self.parameter(parameter, &[Piece { steps: &[], value }])
    }

    fn owner<'a>(&self, name: &'a str, known: &'a [Parameter]) -> Option<(&'a str, Vec<&'a str>)> {
        let named = |name: &str| known.iter().find(|known| known.name == name);
        if named(name).is_some() {
            return None;
        }
        let starts = || name.match_indices('[').take(MAX_STEPS).map(|(index, _)| index);
        let mut splits = starts().filter_map(|index| name.split_at_checked(index));
        if let Some((head, rest)) = splits.find(|(head, _)| named(head).is_some()) {
            return Some((head, bracketed(rest)?));
        }
        let (head, rest) = name.split_at_checked(starts().next().unwrap_or(name.len()))?;
        let spread = known.iter().filter(|known| known.is_spread());
        let spread = spread.map(|known| (known, self.schemas.view(known.schema)));
        let mut spread = spread.filter(|(_, view)| view.kinds().has(Kinds::OBJECT));
        let (parameter, _) = (spread.clone().find(|(_, view)| view.has_field(head)))
            .or_else(|| spread.find(|(_, view)| view.is_open()))?;
        Some((&parameter.name, [vec![head], bracketed(rest)?].concat()))
    }

    fn parameter(&self, parameter: &Parameter, pieces: &[Piece<'_>]) -> Result<Value, String> {
        let view = self.schemas.view(parameter.schema);
        let styled = |piece: &Piece<'_>| match piece.value {
            Value::Text(text) if parameter.style == Style::Json && !view.takes_any_string() => {
                self.json(text)?.ok_or("must be JSON")
            }
            Value::Text(text) => {
                let value = parameter.split(text, view.kinds());
                let value =
                    value.ok_or("is not written in the style that the description gives")?;
                if !matches!(value, Value::Text(_)) {
                    self.charge(text)?;
                }
                Ok(value)
            }
            other => Ok(other.clone()),
        };
        let value = match pieces.iter().all(|piece| piece.steps.is_empty()) {
            true => pieces
                .iter()
                .map(styled)
                .collect::<Result<_, _>>()
                .and_then(|all| self.leaf(all, &view)),
            false => self.nested(pieces, &view),
        };
        value.map_err(|cause| format!("{} {cause}", parameter.name))
    }

    fn nested(&self, pieces: &[Piece<'_>], view: &View<'_>) -> Result<Value, Cause> {
        let stepped = pieces.iter().filter_map(|piece| {
            let (step, steps) = piece.steps.split_first()?;
            Some((*step, Piece { steps, value: piece.value }))
        });
        match stepped.clone().count() {
            0 => return self.leaf(pieces.iter().map(|it| it.value.clone()).collect(), view),
            count if count < pieces.len() => return Err(MIXED),
            _ => {}
        }
        let mut groups = grouped(stepped);
        let index = |step: &str| step.parse::<u32>().ok().filter(|index| index.to_string() == step);
        let items = match &*groups {
            [("", all)] => appended(all),
            _ if groups.iter().any(|(step, _)| step.is_empty()) => return Err(MIXED),
            _ if view.kinds().has(Kinds::LIST) && groups.iter().all(|it| index(it.0).is_some()) => {
                groups.sort_by_key(|(step, _)| index(step));
                groups.into_iter().map(|(_, item)| item).collect()
            }
            _ => {
                let field = |(name, own): (&str, Vec<Piece<'_>>)| {
                    Ok((name.to_owned(), self.nested(&own, &view.field(name))?))
                };
                return groups.into_iter().map(field).collect::<Result<_, _>>().map(Value::Object);
            }
        };
        let view = view.items();
        items.iter().map(|item| self.nested(item, &view)).collect::<Result<_, _>>().map(Value::List)
    }

    /// All that was sent under one name.
    fn leaf(&self, mut values: Vec<Value>, view: &View<'_>) -> Result<Value, Cause> {
        let kinds = view.kinds();
        let items = kinds.has(Kinds::LIST).then(|| view.items());
        let takes_object =
            |view: &View<'_>| view.kinds().has(Kinds::OBJECT) && !view.takes_any_string();
        // JSON is how a form carries an object, unless the description says otherwise.
        if takes_object(view)
            || (items.as_ref().is_some_and(takes_object) && !view.takes_any_string())
        {
            for value in &mut values {
                if let Value::Text(text) = value
                    && text.trim_start().starts_with(['{', '['])
                {
                    *value = self.json(text)?.ok_or("is not valid JSON, or has a repeated key")?;
                }
            }
        }
        let is_item = |value: &Value| match value {
            Value::Object(_) => !kinds.has(Kinds::OBJECT),
            _ => !kinds.has(Kinds::SCALAR) && *value != Value::Null,
        };
        match <[Value; 1]>::try_from(values) {
            Ok([list @ Value::List(_)]) => Ok(list),
            Ok([only]) if items.is_some() && is_item(&only) => Ok(Value::List(vec![only])),
            Ok([only]) => Ok(only),
            Err(_) if items.is_none() => Err("has more than one value"),
            Err(all) => {
                let flat = |value| if let Value::List(items) = value { items } else { vec![value] };
                Ok(Value::List(all.into_iter().flat_map(flat).collect()))
            }
        }
    }

    fn json(&self, text: &str) -> Result<Option<Value>, Cause> {
        self.charge(text)?;
        Ok(json::parse(text.as_bytes()).ok().map(|node| node.to_value()))
    }

    fn charge(&self, text: &str) -> Result<(), Cause> {
        let left = self.bytes_left.get().checked_sub(text.len());
        self.bytes_left.set(left.ok_or("brings the lists and objects written as text past 1 MiB")?);
        Ok(())
    }
}

/// The steps of `[a][0][]`.
fn bracketed(text: &str) -> Option<Vec<&str>> {
    if text.is_empty() {
        return Some(Vec::new());
    }
    let steps: Vec<_> =
        text.strip_prefix('[')?.strip_suffix(']')?.split("][").take(MAX_STEPS + 1).collect();
    (steps.len() <= MAX_STEPS && !steps.iter().any(|step| step.contains(['[', ']'])))
        .then_some(steps)
}

/// The items of `a[]=1&a[]=2`. In `a[][x]=1&a[][y]=2&a[][x]=3` a repeated name starts the next one.
fn appended<'a>(pieces: &[Piece<'a>]) -> Vec<Vec<Piece<'a>>> {
    let mut items: Vec<Vec<Piece<'a>>> = Vec::new();
    for piece in pieces {
        match items.last_mut() {
            Some(item) if item.iter().all(|own| own.steps != piece.steps) => item.push(*piece),
            _ => items.push(vec![*piece]),
        }
    }
    items
}

/// In the order in which each name first comes.
fn grouped<'a, T>(all: impl Iterator<Item = (&'a str, T)>) -> Vec<(&'a str, Vec<T>)> {
    let (mut groups, mut places) = (Vec::<(_, Vec<T>)>::new(), HashMap::default());
    for (name, item) in all {
        let place = *places.entry(name).or_insert(groups.len());
        match groups.get_mut(place) {
            Some((_, items)) => items.push(item),
            None => groups.push((name, vec![item])),
        }
    }
    groups
}

/// The fields under the names by which rules know them.
pub(super) fn for_rules(fields: Object, known: &[Parameter]) -> Fields {
    let (mut plain, mut nested) = (Fields::new(), Vec::new());
    for (name, value) in fields {
        match known.iter().find(|known| known.name == name).map(|known| &*known.steps) {
            Some([only]) => plain.push((only.clone(), value)),
            Some(steps) => nested.push((steps, value)),
            None => plain.push((name.into(), value)),
        }
    }
    if let Value::Object(nested) = tree(nested) {
        plain.extend(nested.into_iter().map(|(name, value)| (name.into(), value)));
    }
    plain
}

/// No path is the start of another.
fn tree(mut leaves: Vec<(&[String], Value)>) -> Value {
    if let Some((_, value)) = leaves.pop_if(|(steps, _)| steps.is_empty()) {
        return value;
    }
    let stepped = leaves.into_iter().filter_map(|(steps, value)| {
        steps.split_first().map(|(step, rest)| (step.as_str(), (rest, value)))
    });
    Value::Object(grouped(stepped).into_iter().map(|(name, own)| (name, tree(own))).collect())
}
