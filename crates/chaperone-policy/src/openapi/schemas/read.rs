//! A value as the type that its schema expects, and the rules that need nothing more.

use std::cmp::Ordering;

use chaperone_call::{Number, Object, Value};

use super::misfit::Fault;
use super::{Format, Kinds, Rule, Unit, scalar};

pub(super) enum Read<'a> {
    Number(Number),
    String(&'a str),
    File(usize),
    List(&'a [Value]),
    Object(&'a Object),
    Other,
}

/// `None` if it is of none of these types.
pub(super) fn read(kinds: Kinds, value: &Value) -> Option<Read<'_>> {
    let takes = |kind| kinds.is_empty() || kinds.has(kind);
    let number = || {
        let is_whole = |number: &Number| match value {
            Value::Text(text) => !text.contains('.'),
            _ => scalar::is_integer(number),
        };
        value
            .as_number()
            .filter(|it| takes(Kinds::NUMBER) || (takes(Kinds::INTEGER) && is_whole(it)))
    };
    Some(match value {
        Value::Number(_) | Value::Text(_) if let Some(number) = number() => Read::Number(number),
        Value::String(text) | Value::Text(text) if takes(Kinds::STRING) => Read::String(text),
        Value::File(file) if takes(Kinds::STRING) => Read::File(file.bytes),
        Value::List(items) if takes(Kinds::LIST) => Read::List(items),
        Value::Object(object) if takes(Kinds::OBJECT) => Read::Object(object),
        Value::Null if takes(Kinds::NULL) => Read::Other,
        _ if takes(Kinds::BOOLEAN) && scalar::as_bool(value).is_some() => Read::Other,
        // A query cannot tell a list of one from a single value.
        Value::Text(_) | Value::File(_) if takes(Kinds::LIST) => {
            Read::List(std::slice::from_ref(value))
        }
        _ => return None,
    })
}

/// The rules on a value itself. One that is meant for another type holds.
pub(super) fn holds<'a>(rule: &Rule, read: &Read<'_>) -> Result<bool, Fault<'a>> {
    let is_beyond = |order, wanted, is_exclusive: bool| {
        order == Some(wanted) || (order == Some(Ordering::Equal) && !is_exclusive)
    };
    let size = |unit| match (unit, read) {
        (Unit::Characters, Read::String(text)) => Some(text.chars().count()),
        (Unit::Characters, Read::File(bytes)) => Some(*bytes),
        (Unit::Items, Read::List(items)) => Some(items.len()),
        (Unit::Fields, Read::Object(object)) => Some(object.len()),
        _ => None,
    };
    Ok(match (rule, read) {
        (Rule::Minimum { bound, is_exclusive }, Read::Number(number)) => {
            is_beyond(bound.place(number), Ordering::Greater, *is_exclusive)
        }
        (Rule::Maximum { bound, is_exclusive }, Read::Number(number)) => {
            is_beyond(bound.place(number), Ordering::Less, *is_exclusive)
        }
        (Rule::MultipleOf(step), Read::Number(number)) => step.divides(number),
        (Rule::AtLeast(count, unit), _) => size(*unit).is_none_or(|size| size >= *count),
        (Rule::AtMost(count, unit), _) => size(*unit).is_none_or(|size| size <= *count),
        (Rule::Pattern(pattern), Read::String(text)) => pattern.is_match(text),
        (Rule::Format(format), Read::String(text)) => format.takes_text(text),
        (Rule::Format(format), Read::Number(number)) => format.takes_number(number),
        (Rule::Format(Format::Base64), Read::File(_)) => true,
        (Rule::Pattern(_) | Rule::Format(_), Read::File(_)) => return Err(Fault::File),
        (Rule::Unique, Read::List(items)) => scalar::are_unique(items),
        _ => true,
    })
}
