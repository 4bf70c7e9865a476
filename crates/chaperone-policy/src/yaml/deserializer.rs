//! Lets serde read the tree. A scalar is read as the type that its key expects.

use std::fmt::Display;

use chaperone_call::RuleSource;
use serde::de::value::SeqDeserializer;
use serde::de::{self, DeserializeSeed, Error as _, IntoDeserializer, Unexpected, Visitor};

use super::json::JSON;
use super::shapes::LOCATED;
use super::{Kind, Node, Scalar};
use crate::problem::{Problem, suggest};

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Error {
    message: String,
    place: Option<RuleSource>,
}

impl Error {
    pub fn into_problem(self, fallback: &RuleSource) -> Problem {
        Problem::new(self.place.as_ref().unwrap_or(fallback), self.message)
    }

    /// The innermost node that an error passes through gives it its place and its key.
    fn at(mut self, node: &Node, key: &str) -> Self {
        if self.place.is_none() {
            self.place = Some(node.source.clone());
            if !key.is_empty() {
                self.message = format!("{key}: {}", self.message);
            }
        }
        self
    }
}

impl de::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self { message: message.to_string(), place: None }
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        // The value itself is left out: it may be a key.
        let found = match found {
            Unexpected::Seq => "a list",
            Unexpected::Map => "`name: value` entries",
            Unexpected::Unit => "nothing",
            Unexpected::Bool(_) => "true or false",
            Unexpected::Unsigned(_) | Unexpected::Signed(_) | Unexpected::Float(_) => "a number",
            _ => "text",
        };
        Self::custom(format!("expected {expected}, but found {found}"))
    }

    fn unknown_field(field: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format!("unknown key `{field}`; {}", suggest(field, known.iter().copied())))
    }

    fn unknown_variant(value: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format!("unknown value `{value}`; {}", suggest(value, known.iter().copied())))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::custom(format!("add the missing key `{field}`"))
    }
}

impl Node {
    fn expected(&self, what: &str) -> Error {
        let found = match self.kind {
            Kind::List(_) => Unexpected::Seq,
            Kind::Map(_) => Unexpected::Map,
            Kind::Scalar(_) if self.is_null() => Unexpected::Unit,
            Kind::Scalar(_) => Unexpected::Str(""),
        };
        Error::invalid_type(found, &what)
    }

    pub(super) fn boolean(&self) -> Option<bool> {
        self.text().to_ascii_lowercase().parse().ok()
    }
}

impl<'de> de::Deserializer<'de> for &Node {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let text = match &self.kind {
            Kind::List(_) => return self.deserialize_seq(visitor),
            Kind::Map(_) => return self.deserialize_map(visitor),
            Kind::Scalar(_) if self.is_null() => return visitor.visit_unit(),
            Kind::Scalar(Scalar { text, quoted: true, .. }) => return visitor.visit_str(text),
            Kind::Scalar(scalar) => &scalar.text,
        };
        match (self.boolean(), serde_json::from_str::<serde_json::Number>(text)) {
            (Some(flag), _) => visitor.visit_bool(flag),
            (_, Ok(number)) => number.deserialize_any(visitor).map_err(Error::custom),
            _ => visitor.visit_str(text),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_bool(self.boolean().ok_or_else(|| self.expected("true or false"))?)
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let number = self.text().replace('_', "").parse();
        visitor.visit_u64(number.map_err(|_| Error::custom("expected a whole number, 0 or more"))?)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.kind {
            Kind::Scalar(_) if self.is_null() => visitor.visit_str(""),
            Kind::Scalar(scalar) => visitor.visit_str(&scalar.text),
            _ => Err(self.expected("a single value")),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_str(visitor)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(self.text())
    }

    /// A key that is there is never `None`: `max:` with no value must not lift a limit.
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if name == JSON {
            return visitor.visit_str(&self.to_json());
        }
        if name != LOCATED {
            return visitor.visit_newtype_struct(self);
        }
        let filled = matches!(&self.kind, Kind::Scalar(scalar) if scalar.from_variable);
        let facts =
            [self.source.file.to_string(), self.source.line.to_string(), filled.to_string()];
        let facts = facts.map(|text| Node {
            source: self.source.clone(),
            kind: Kind::Scalar(Scalar { text, quoted: true, from_variable: false }),
        });
        visitor.visit_seq(SeqDeserializer::new(facts.iter().chain([self])))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.kind {
            Kind::List(items) => visitor.visit_seq(Items(items.iter())),
            _ if self.is_null() => visitor.visit_seq(Items([].iter())),
            _ => Err(self.expected("a list, as in [a, b]")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let entries = self.entries().map_err(|_| self.expected("`name: value` entries"))?;
        visitor.visit_map(Fields { rest: entries.iter(), current: None })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let same = variants.iter().find(|variant| variant.eq_ignore_ascii_case(self.text().trim()));
        visitor.visit_enum(same.copied().unwrap_or(self.text()).into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 f32 f64 char bytes byte_buf unit unit_struct tuple tuple_struct
        ignored_any
    }
}

impl IntoDeserializer<'_, Error> for &Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Items<'n>(std::slice::Iter<'n, Node>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.0.next().map(|item| seed.deserialize(item).map_err(|e| e.at(item, ""))).transpose()
    }
}

struct Fields<'n> {
    rest: std::slice::Iter<'n, (Node, Node)>,
    current: Option<&'n (Node, Node)>,
}

impl<'de> de::MapAccess<'de> for Fields<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.current = self.rest.next();
        self.current.map(|(key, _)| seed.deserialize(key).map_err(|e| e.at(key, ""))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let (key, value) = self.current.ok_or_else(|| Error::custom("a value without a key"))?;
        seed.deserialize(value).map_err(|error| error.at(value, key.text()))
    }
}
