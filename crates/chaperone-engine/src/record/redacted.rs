//! Params for the audit log: their shape, and only such values as cannot be personal or secret.
//!
//! Detectors miss things, and the log is kept for a long time. So a value is left out unless it
//! is of a kind that is known to be harmless.

use std::cell::Cell;

use chaperone_call::{Object, Params, Value, shown};
use chaperone_policy::Guards;
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::controls::guards::equals;

const MAX_DEPTH: usize = 3;
const MAX_FIELDS: usize = 24;
/// Below the top level, so that a small compressed call cannot write a large record.
const MAX_NESTED_FIELDS: usize = 128;
const MAX_ITEMS: usize = 4;
/// Enough for an amount or a ticket, and too few for a phone, card or social security number.
const MAX_DIGITS: usize = 6;
/// Under such a name, even a short number is private.
const PRIVATE_NAMES: [&str; 17] = [
    "auth", "birth", "card", "code", "cvc", "cvv", "dob", "key", "otp", "pass", "phone", "pin",
    "pwd", "salary", "secret", "ssn", "zip",
];

#[derive(Clone, Copy)]
pub(crate) struct Redacted<'a> {
    params: &'a Params,
    guards: &'a Guards,
}

struct Fields<'a> {
    object: &'a Object,
    guards: &'a Guards,
    depth: usize,
    room: &'a Cell<usize>,
}

struct Field<'a> {
    name: &'a str,
    value: &'a Value,
    guards: &'a Guards,
    depth: usize,
    room: &'a Cell<usize>,
}

impl<'a> Redacted<'a> {
    pub fn params(params: &'a Params, guards: &'a Guards) -> Self {
        Self { params, guards }
    }
}

impl Serialize for Redacted<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let room = &Cell::new(MAX_NESTED_FIELDS);
        Fields { object: self.params, guards: self.guards, depth: 0, room }.serialize(serializer)
    }
}

impl Serialize for Fields<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { object, guards, depth, room } = *self;
        let mut map = serializer.serialize_map(None)?;
        let mut left_out = object.len();
        for (name, value) in object.iter().filter(|(name, _)| shown(name) == *name).take(MAX_FIELDS)
        {
            if depth > 0 && room.replace(room.get().saturating_sub(1)) == 0 {
                break;
            }
            map.serialize_entry(name, &Field { name, value, guards, depth: depth + 1, room })?;
            left_out -= 1;
        }
        if left_out > 0 {
            map.serialize_entry("(more fields)", &left_out)?;
        }
        map.end()
    }
}

impl Serialize for Field<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { name, value, guards, depth, room } = *self;
        match value {
            Value::Object(object) if depth < MAX_DEPTH => {
                Fields { object, guards, depth, room }.serialize(serializer)
            }
            Value::List(items) if depth < MAX_DEPTH && items.len() <= MAX_ITEMS => serializer
                .collect_seq(items.iter().map(|value| Field {
                    name,
                    value,
                    guards,
                    depth: depth + 1,
                    room,
                })),
            Value::Object(object) => {
                serializer.collect_str(&format_args!("[{} fields]", object.len()))
            }
            Value::List(items) => serializer.collect_str(&format_args!("[{} items]", items.len())),
            Value::File(file) => {
                serializer.collect_str(&format_args!("[file of {} bytes]", file.bytes))
            }
            _ if self.is_harmless() => value.serialize(serializer),
            Value::String(text) | Value::Text(text) => {
                serializer.collect_str(&format_args!("[{} bytes]", text.len()))
            }
            _ => serializer.serialize_str("[number]"),
        }
    }
}

impl Field<'_> {
    fn is_harmless(&self) -> bool {
        let text = match self.value {
            Value::Number(number) => number.as_str(),
            Value::String(text) | Value::Text(text) => text,
            _ => return true,
        };
        let own = self.guards.iter().filter(|(path, _)| path.names().last() == Some(self.name));
        let mut listed = own.filter_map(|(_, guard)| guard.allowed.as_ref()).flatten();
        (is_short_reference(text) && !self.has_private_name())
            || (self.name == "model"
                && text.len() <= 48
                && text.split(['-', '/']).all(|p| shown(p) == p || is_date(p)))
            || listed.any(|literal| equals(self.value, literal))
    }

    fn has_private_name(&self) -> bool {
        let name = self.name.to_ascii_lowercase();
        name.ends_with("token") || PRIVATE_NAMES.iter().any(|private| name.contains(private))
    }
}

/// A small number, or one behind a short tag: `250.00`, `T-1042`, `inv_77`.
fn is_short_reference(text: &str) -> bool {
    if text.len() > "abcd-.00".len() + MAX_DIGITS {
        return false;
    }
    let (tag, number) = text.split_once(['-', '_']).unwrap_or(("", text));
    let (whole, cents) = number.split_once('.').unwrap_or((number, "0"));
    let digits = |part: &str, most| {
        (1..=most).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_digit())
    };
    tag.len() <= 4
        && tag.bytes().all(|b| b.is_ascii_alphabetic())
        && digits(whole, MAX_DIGITS)
        && digits(cents, 2)
}

fn is_date(text: &str) -> bool {
    text.len() == 8 && text.starts_with("20") && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests;
