//! The `format`s that are enforced.

use std::sync::Arc;

use chaperone_call::Number;
use jsonschema::Validator;
use regex::Regex;
use rust_decimal::Decimal;
use serde_json::json;

/// These say how a value is stored or shown, and allow whatever its type does.
const WITHOUT_RULES: &str = "binary password float double decimal string text number integer \
    boolean unixtime unix-time int-or-string";
const OF_JSON_SCHEMA: &str = "date email hostname ipv4 ipv6 json-pointer uri-template uuid";
/// As in ISO 8601. JSON Schema's own grammar refuses `PT1H30S` and `PT1.5S`, which libraries write.
const DURATION: &str = r"(?x) ^ [-+]? P ([0-9]+Y)? ([0-9]+M)? ([0-9]+W)? ([0-9]+D)?
    (T ([0-9]+H)? ([0-9]+M)? ([0-9]+([.,][0-9]+)?S)?)? $";

#[derive(Clone, Debug)]
pub(super) enum Format {
    Range(Decimal, Decimal),
    Standard(Arc<Validator>),
    /// Servers that say `date-time` commonly take one as Python writes it: without an offset, or
    /// with a space for the `T`.
    Time(Arc<Validator>),
    Duration(Regex),
    Url,
    Reference,
    Base64,
}

pub(super) struct Unknown;

impl Format {
    pub fn named(name: &str) -> Result<Option<Self>, Unknown> {
        let among = |names: &str| names.split(' ').any(|own| own == name);
        let standard = |name: &str| {
            let options = jsonschema::options().should_validate_formats(true).offline();
            options.build(&json!({"format": name})).map(Arc::new).or(Err(Unknown))
        };
        Ok(Some(match name {
            "int32" => Self::Range(i32::MIN.into(), i32::MAX.into()),
            "int64" => Self::Range(i64::MIN.into(), i64::MAX.into()),
            "uint32" => Self::Range(0.into(), u32::MAX.into()),
            "uint64" => Self::Range(0.into(), u64::MAX.into()),
            "date-time" | "time" => Self::Time(standard(name)?),
            "duration" => Self::Duration(Regex::new(DURATION).or(Err(Unknown))?),
            "uuid4" => Self::Standard(standard("uuid")?),
            "uri" | "iri" => Self::Url,
            "uri-reference" | "iri-reference" => Self::Reference,
            "byte" => Self::Base64,
            _ if among(OF_JSON_SCHEMA) => Self::Standard(standard(name)?),
            _ if among(WITHOUT_RULES) => return Ok(None),
            _ => return Err(Unknown),
        }))
    }

    pub fn takes_number(&self, number: &Number) -> bool {
        let Self::Range(least, most) = self else { return true };
        number.decimal().is_some_and(|exact| (least..=most).contains(&&exact))
    }

    pub fn takes_text(&self, text: &str) -> bool {
        let is_unbroken = || !text.contains(|c: char| c.is_whitespace() || c.is_control());
        match self {
            Self::Range(..) => true,
            Self::Standard(format) => format.is_valid(&text.into()),
            Self::Time(format) => {
                let text = text.replacen(' ', "T", 1);
                format.is_valid(&format!("{text}Z").into()) || format.is_valid(&text.into())
            }
            Self::Duration(grammar) => grammar.is_match(text) && !text.ends_with(['P', 'T']),
            Self::Url => is_unbroken() && url::Url::parse(text).is_ok(),
            Self::Reference => is_unbroken(),
            Self::Base64 => {
                let digits = text.trim_end().trim_end_matches('=');
                digits.bytes().all(|b| b.is_ascii_alphanumeric() || b"+/-_\r\n".contains(&b))
            }
        }
    }
}
