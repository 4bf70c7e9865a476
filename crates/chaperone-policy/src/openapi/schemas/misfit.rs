//! How a value fails its schema. The reason names the field and quotes nothing that was sent.

use std::fmt;

use chaperone_call::{Value, shown};

use super::{Kinds, Rule, Schema, Unit};

const MAX_LISTED: usize = 10;

#[derive(Clone, Debug)]
pub(super) struct Misfit<'a> {
    /// Innermost first.
    pub path: Vec<Step<'a>>,
    pub fault: Fault<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step<'a> {
    Described(&'a str),
    Sent(&'a str),
    Item(usize),
}

#[derive(Clone, Debug)]
pub(super) enum Fault<'a> {
    Kind(Kinds),
    /// Not in the `enum` of any of these.
    Unlisted(Vec<&'a Schema>),
    UnknownTag(&'a [(Box<str>, super::Id)]),
    /// Any one of these would do.
    Missing(Vec<&'a str>),
    Both(&'a str, &'a str),
    Breaks(&'a Rule, &'a Schema),
    Unknown,
    ReadOnly,
    Forbidden,
    File,
}

impl<'a> From<Fault<'a>> for Misfit<'a> {
    fn from(fault: Fault<'a>) -> Self {
        Self { path: Vec::new(), fault }
    }
}

impl<'a> Misfit<'a> {
    pub fn under(mut self, step: Step<'a>) -> Self {
        self.path.push(step);
        self
    }

    /// Takes in what another branch would have accepted in the same place.
    pub fn widen(&mut self, other: &Self) {
        match (&mut self.fault, &other.fault) {
            _ if self.path != other.path => {}
            (Fault::Kind(own), Fault::Kind(more)) => *own = *own | *more,
            (Fault::Unlisted(own), Fault::Unlisted(more)) => own.extend(more),
            (Fault::Missing(own), Fault::Missing(more)) => own.extend(more),
            _ => {}
        }
    }

    /// `name` is that of the parameter, and empty for the body.
    pub fn reason(&self, name: &str) -> String {
        let steps = self.path.iter().rev().map(ToString::to_string);
        let path: Vec<_> =
            (!name.is_empty()).then(|| name.into()).into_iter().chain(steps).collect();
        let inside = |field: &str| [path.as_slice(), &[field.into()]].concat().join(".");
        let place = if path.is_empty() { "the body".into() } else { path.join(".") };
        match &self.fault {
            Fault::Kind(kinds) => format!("{place} must be {kinds}"),
            Fault::Unlisted(schemas) => {
                let values = schemas.iter().flat_map(|schema| schema.allowed.iter().flatten());
                format!("{place} must be one of: {}", listed(values.map(literal), ", "))
            }
            Fault::UnknownTag(branches) => {
                let tags = branches.iter().map(|(tag, _)| tag.to_string());
                format!("{place} must be one of: {}", listed(tags, ", "))
            }
            Fault::Missing(fields) => {
                format!("{} is required", listed(fields.iter().map(|field| inside(field)), " or "))
            }
            Fault::Both(one, other) => {
                format!("{} and {} exclude each other", inside(one), inside(other))
            }
            Fault::Breaks(rule, schema) => format!("{place} {}", broken(rule, schema)),
            Fault::Unknown => format!("unknown field {place}"),
            Fault::ReadOnly => format!("{place} is read-only"),
            Fault::Forbidden => format!("{place} is not allowed"),
            Fault::File => format!("{place} must be text, not a file"),
        }
    }
}

fn broken(rule: &Rule, schema: &Schema) -> String {
    match rule {
        Rule::Minimum { bound, is_exclusive: true } => format!("must be more than {bound}"),
        Rule::Minimum { bound, .. } => format!("is below the minimum of {bound}"),
        Rule::Maximum { bound, is_exclusive: true } => format!("must be less than {bound}"),
        Rule::Maximum { bound, .. } => format!("is above the maximum of {bound}"),
        Rule::MultipleOf(step) => format!("must be a multiple of {step}"),
        Rule::AtLeast(count, unit) => format!("must have at least {}", counted(*count, *unit)),
        Rule::AtMost(count, unit) => format!("must have at most {}", counted(*count, *unit)),
        Rule::Pattern(pattern) => format!("does not match the pattern {:.200}", pattern.written),
        Rule::Format(_) => {
            format!("is not a valid {}", schema.format.as_deref().unwrap_or_default())
        }
        Rule::Unique => "has the same item twice".into(),
        Rule::Contains { .. } => "has too few or too many of the items that it must contain".into(),
        Rule::FieldNames(_) => "has a name that is not allowed".into(),
        _ => "has a form that the description rules out".into(),
    }
}

fn counted(count: usize, unit: Unit) -> String {
    let unit = match unit {
        Unit::Characters => "character",
        Unit::Items => "item",
        Unit::Fields => "field",
    };
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

fn literal(value: &Value) -> String {
    match value.as_str() {
        Some(text) if !text.is_empty() => text.into(),
        _ => serde_json::to_string(value).unwrap_or_default(),
    }
}

fn listed(all: impl Iterator<Item = String>, separator: &str) -> String {
    let mut list = Vec::new();
    for text in all {
        match list.contains(&text) {
            true => {}
            false if list.len() == MAX_LISTED => return list.join(separator) + separator + "...",
            false => list.push(text),
        }
    }
    list.join(separator)
}

impl fmt::Display for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Described(name) => f.write_str(name),
            // Of `extra[a]`, which could not be shown whole.
            Self::Sent(name) => f.write_str(shown(name.split('[').next().unwrap_or(name))),
            Self::Item(index) => index.fmt(f),
        }
    }
}
