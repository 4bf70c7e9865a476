//! Comparing values, with numbers exact.

use std::cmp::Ordering;
use std::fmt;

use chaperone_call::{Number, Value};
use rust_decimal::Decimal;

#[derive(Debug)]
pub(super) struct Bound {
    written: Number,
    /// `None` past 28 digits, as for the largest double, which generators like to write.
    exact: Option<Decimal>,
}

impl Bound {
    pub fn new(written: Number) -> Self {
        Self { exact: written.decimal(), written }
    }

    /// How the number stands to this. `None` if it is too long to tell.
    pub fn place(&self, number: &Number) -> Option<Ordering> {
        match (number.decimal(), self.exact) {
            (Some(number), Some(bound)) => Some(number.cmp(&bound)),
            (_, exact) => {
                let rough = float(number).partial_cmp(&float(&self.written));
                rough.filter(|order| order.is_ne() || exact.is_none())
            }
        }
    }

    pub fn divides(&self, number: &Number) -> bool {
        let exact = number.decimal().zip(self.exact);
        exact.and_then(|(number, step)| number.checked_rem(step)).is_some_and(|rest| rest.is_zero())
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(f)
    }
}

fn float(number: &Number) -> f64 {
    number.as_str().parse().unwrap_or(f64::NAN)
}

pub(super) fn is_integer(number: &Number) -> bool {
    !number.as_str().contains(['.', 'e', 'E'])
        || number.decimal().map_or_else(
            || float(number).abs() >= 1e28 && float(number).is_finite(),
            |exact| exact.is_integer(),
        )
}

/// Also as Python's `requests` and `urlencode` write one.
pub(super) fn as_bool(value: &Value) -> Option<bool> {
    match value {
        Value::Text(text) if text == "True" || text == "False" => Some(text == "True"),
        _ => value.as_bool(),
    }
}

pub(super) fn equals(value: &Value, literal: &Value) -> bool {
    match (literal, value) {
        (Value::String(text), _) => value.as_str() == Some(text),
        (Value::Bool(flag), _) => as_bool(value) == Some(*flag),
        (Value::Number(own), _) => value.as_number().is_some_and(|number| {
            number == *own || own.decimal().is_some_and(|own| number.decimal() == Some(own))
        }),
        (Value::List(own), Value::List(items)) => {
            own.len() == items.len() && items.iter().zip(own).all(|(item, own)| equals(item, own))
        }
        (Value::Object(own), Value::Object(fields)) => {
            let has = |(name, own)| fields.get(name).is_some_and(|field| equals(field, own));
            own.len() == fields.len() && own.iter().all(has)
        }
        _ => value == literal,
    }
}

pub(super) fn are_unique(items: &[Value]) -> bool {
    let mut seen = foldhash::HashSet::default();
    items.iter().all(|item| seen.insert(canonical(item)))
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Canonical<'v> {
    Null,
    Bool(bool),
    Number(Result<Decimal, &'v str>),
    String(&'v str),
    File(&'v [u8]),
    List(Vec<Self>),
    Object(Vec<(&'v str, Self)>),
}

fn canonical(value: &Value) -> Canonical<'_> {
    match value {
        Value::Null => Canonical::Null,
        Value::Bool(flag) => Canonical::Bool(*flag),
        Value::Number(number) => Canonical::Number(number.decimal().ok_or(number.as_str())),
        Value::String(text) | Value::Text(text) => Canonical::String(text),
        Value::File(file) => Canonical::File(&file.digest),
        Value::List(items) => Canonical::List(items.iter().map(canonical).collect()),
        Value::Object(object) => {
            let mut fields: Vec<_> = object.iter().map(|(k, v)| (k, canonical(v))).collect();
            fields.sort_unstable();
            Canonical::Object(fields)
        }
    }
}
