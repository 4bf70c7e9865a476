//! Params as one string of JSON that loses nothing: order, digits, or the kinds that JSON lacks.
//!
//! Each string in it starts with a letter for its kind: `s` for a string, `t` for text from a
//! path, query or form, and `f` for a file, as `f<bytes>:<digest>:<name>`.

use chaperone_call::{File, Object, Params, Value, json};
use serde::{Deserialize, Deserializer, Serializer, de, ser};

pub(super) fn serialize<S: Serializer>(params: &Params, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(&serde_json::to_string(&tagged_fields(params)).map_err(ser::Error::custom)?)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(text: D) -> Result<Params, D::Error> {
    let text = String::deserialize(text)?;
    match untagged(json::parse(text.as_bytes()).map_err(de::Error::custom)?.to_value()) {
        Some(Value::Object(params)) => Ok(params),
        _ => Err(de::Error::custom("these are no params")),
    }
}

fn tagged_fields(object: &Object) -> Object {
    object.iter().map(|(name, value)| (name, tagged(value))).collect()
}

fn tagged(value: &Value) -> Value {
    match value {
        Value::String(text) => Value::String(["s", text].concat().into()),
        Value::Text(text) => Value::String(["t", text].concat().into()),
        Value::File(file) => {
            let File { name, bytes, digest } = file.as_ref();
            Value::String(format!("f{bytes}:{}:{name}", hex::encode(digest)).into())
        }
        Value::List(items) => Value::List(items.iter().map(tagged).collect()),
        Value::Object(object) => Value::Object(tagged_fields(object)),
        Value::Null | Value::Bool(_) | Value::Number(_) => value.clone(),
    }
}

fn untagged(value: Value) -> Option<Value> {
    Some(match value {
        Value::String(text) => match text.split_at_checked(1)? {
            ("s", text) => Value::String(text.into()),
            ("t", text) => Value::Text(text.into()),
            ("f", file) => {
                let mut parts = file.splitn(3, ':');
                let bytes = parts.next()?.parse().ok()?;
                let digest = hex::FromHex::from_hex(parts.next()?).ok()?;
                Value::File(Box::new(File { name: parts.next()?.into(), bytes, digest }))
            }
            _ => return None,
        },
        Value::List(items) => Value::List(items.into_iter().map(untagged).collect::<Option<_>>()?),
        Value::Object(object) => {
            let fields = object.into_iter().map(|(name, value)| Some((name, untagged(value)?)));
            Value::Object(fields.collect::<Option<_>>()?)
        }
        other => other,
    })
}

#[cfg(test)]
mod tests;
