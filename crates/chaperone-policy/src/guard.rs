//! Limits on the values of a call. The engine's `parameter_guards` control applies them.

use std::fmt;

use chaperone_call::{FieldPath, Number};
use chaperone_detect::folders::Folder;
use chaperone_detect::hosts::HostPattern;
use regex::Regex;
use rust_decimal::Decimal;
use serde::Deserialize;
use serde::de::{Deserializer, Error, Visitor};

use crate::yaml::from_text;
use crate::{Entries, Located, OneOrMany, Problems};

pub type Guards = Entries<FieldPath, Located<Guard>>;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Guard {
    pub required: bool,
    #[serde(deserialize_with = "exact")]
    pub min: Option<Decimal>,
    #[serde(deserialize_with = "exact")]
    pub max: Option<Decimal>,
    #[serde(deserialize_with = "pattern")]
    pub pattern: Option<Regex>,
    pub allowed: Option<Vec<Literal>>,
    pub max_length: Option<usize>,
    #[serde(deserialize_with = "each_parsed")]
    pub within: Option<Vec<Folder>>,
    #[serde(deserialize_with = "each_parsed")]
    pub hosts: Option<Vec<HostPattern>>,
    pub sql: Option<SqlRule>,
    pub max_rows: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SqlRule {
    ReadOnly,
}

/// One of the values under `allowed`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Literal {
    Null,
    Bool(bool),
    Number(Decimal),
    Text(String),
}

pub(crate) fn check_bounds(guards: &Guards, problems: &mut Problems) {
    for (path, guard) in guards.iter() {
        if guard.min.zip(guard.max).is_some_and(|(min, max)| min > max) {
            problems.add(&guard.source, format!("{path}: `min` is above `max`; swap them"));
        }
    }
}

fn exact<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Decimal>, D::Error> {
    let text = String::deserialize(deserializer)?.replace('_', "");
    let number = Number::from_text(text.trim()).and_then(|number| number.decimal());
    let error = || D::Error::custom("expected a plain number of at most 28 digits, as in 499.99");
    number.map(Some).ok_or_else(error)
}

pub(crate) fn pattern<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Regex>, D::Error> {
    // As in JSON Schema, `\d` is an ASCII digit. Here it would also take those of other scripts.
    let text = String::deserialize(deserializer)?;
    if text.is_empty() {
        return Err(D::Error::custom(
            "an empty pattern matches anything; write one, as in '^\\d+$'",
        ));
    }
    let parts: Vec<_> = text.split(r"\\").map(|part| part.replace(r"\d", "[0-9]")).collect();
    Regex::new(&parts.join(r"\\")).map(Some).map_err(|error| {
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        D::Error::custom(format!("this is not a valid regular expression: {cause}"))
    })
}

fn each_parsed<'de, D: Deserializer<'de>, T>(deserializer: D) -> Result<Option<Vec<T>>, D::Error>
where
    T: std::str::FromStr<Err: fmt::Display>,
{
    let texts = OneOrMany::<String>::deserialize(deserializer)?;
    let parsed = texts.0.into_iter().map(serde::de::IntoDeserializer::into_deserializer);
    parsed.map(from_text).collect::<Result<_, _>>().map(Some)
}

impl<'de> Deserialize<'de> for Literal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Scalar;
        impl Visitor<'_> for Scalar {
            type Value = Literal;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("text, a number, true, false or null")
            }

            fn visit_unit<E>(self) -> Result<Literal, E> {
                Ok(Literal::Null)
            }

            fn visit_bool<E>(self, flag: bool) -> Result<Literal, E> {
                Ok(Literal::Bool(flag))
            }

            fn visit_u64<E>(self, number: u64) -> Result<Literal, E> {
                Ok(Literal::Number(number.into()))
            }

            fn visit_i64<E>(self, number: i64) -> Result<Literal, E> {
                Ok(Literal::Number(number.into()))
            }

            fn visit_f64<E: Error>(self, number: f64) -> Result<Literal, E> {
                // A float keeps 15 digits for certain; one that shows more may have been rounded.
                let exact = Decimal::from_str_exact(&number.to_string()).ok();
                exact
                    .filter(|decimal| decimal.mantissa().abs() < 10_i128.pow(15))
                    .map(Literal::Number)
                    .ok_or_else(|| E::custom("this number is too long to list; use min and max"))
            }

            fn visit_str<E>(self, text: &str) -> Result<Literal, E> {
                Ok(Literal::Text(text.into()))
            }
        }
        deserializer.deserialize_any(Scalar)
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(flag) => flag.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}
