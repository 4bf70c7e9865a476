//! A part of the tree as JSON text, with each number's own digits.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Visitor};

use super::{Kind, Node, Scalar};

/// The name by which [`JsonText`] asks the deserializer for it.
pub(super) const JSON: &str = "$json";

pub(crate) struct JsonText(pub String);

impl Node {
    pub(super) fn to_json(&self) -> String {
        let string = |text: &str| serde_json::Value::from(text).to_string();
        let is_number = |text: &str| text.parse::<serde_json::Number>().is_ok();
        match &self.kind {
            Kind::List(items) => {
                format!("[{}]", items.iter().map(Self::to_json).collect::<Vec<_>>().join(","))
            }
            Kind::Map(entries) => {
                let entry =
                    |(key, value): &(Self, Self)| string(key.text()) + ":" + &value.to_json();
                format!("{{{}}}", entries.iter().map(entry).collect::<Vec<_>>().join(","))
            }
            Kind::Scalar(_) if self.is_null() => "null".into(),
            Kind::Scalar(Scalar { text, quoted: false, .. }) if is_number(text) => text.clone(),
            Kind::Scalar(Scalar { quoted: false, .. }) if let Some(flag) = self.boolean() => {
                flag.to_string()
            }
            Kind::Scalar(scalar) => string(&scalar.text),
        }
    }
}

impl<'de> Deserialize<'de> for JsonText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;
        impl Visitor<'_> for Text {
            type Value = JsonText;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a value from a YAML file")
            }

            fn visit_str<E>(self, text: &str) -> Result<JsonText, E> {
                Ok(JsonText(text.into()))
            }
        }
        deserializer.deserialize_newtype_struct(JSON, Text)
    }
}
