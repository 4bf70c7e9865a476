//! The paths that rules use to name a field: `amount`, `payee.iban`, `items[].price`.

use std::fmt;
use std::str::FromStr;

use crate::{Params, Value};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldPath {
    text: String,
    steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    Name(String),
    Each,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a field path; write it like amount, payee.iban or items[].price")]
pub struct FieldPathError(String);

/// One place that a path leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found<'a> {
    Value(&'a Value),
    Absent,
    /// The path runs into a value of another shape, such as a string where it expects an object.
    /// A backend may well unpack that value, so no rule may take the field for absent.
    Blocked(&'a Value),
}

impl FieldPath {
    /// The field names along the path, outermost first.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| match step {
            Step::Name(name) => Some(name.as_str()),
            Step::Each => None,
        })
    }

    /// Whether the outermost field is a list, as in `items[].price`.
    pub fn starts_with_list(&self) -> bool {
        self.steps.get(1) == Some(&Step::Each)
    }

    /// Calls `visit` for each place that the path leads to, up to its first error.
    pub fn visit<'a, E>(
        &self,
        params: &'a Params,
        visit: &mut impl FnMut(Found<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        match self.steps.split_first() {
            Some((Step::Name(name), rest)) => walk(params.get(name), rest, visit),
            _ => Ok(()),
        }
    }
}

fn walk<'a, E>(
    value: Option<&'a Value>,
    steps: &[Step],
    visit: &mut impl FnMut(Found<'a>) -> Result<(), E>,
) -> Result<(), E> {
    let Some(value) = value else {
        return visit(Found::Absent);
    };
    match (steps.split_first(), value) {
        (None, _) => visit(Found::Value(value)),
        (Some(_), Value::Null) => visit(Found::Absent),
        (Some((Step::Name(name), rest)), Value::Object(fields)) => {
            walk(fields.get(name), rest, visit)
        }
        (Some((Step::Each, rest)), Value::List(items)) => {
            items.iter().try_for_each(|item| walk(Some(item), rest, visit))
        }
        // A query cannot tell a list of one from a single value.
        (Some((Step::Each, rest)), Value::Text(_)) => walk(Some(value), rest, visit),
        (Some(_), _) => visit(Found::Blocked(value)),
    }
}

impl FromStr for FieldPath {
    type Err = FieldPathError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut steps = Vec::new();
        for part in text.split('.') {
            let name = part.trim_end_matches("[]");
            if name.is_empty() || name.contains(['[', ']', '*']) {
                return Err(FieldPathError(text.into()));
            }
            steps.push(Step::Name(name.into()));
            steps.extend(vec![Step::Each; (part.len() - name.len()) / 2]);
        }
        Ok(Self { text: text.into(), steps })
    }
}

impl<'de> serde::Deserialize<'de> for FieldPath {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests;
