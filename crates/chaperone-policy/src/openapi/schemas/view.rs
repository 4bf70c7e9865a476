//! What a value may look like under a schema, taking all of its parts and branches together.

use std::fmt;
use std::ops::BitOr;

use chaperone_call::Value;
use foldhash::HashSet;

use super::{Id, Rule, Schema, Schemas};

/// A set of JSON types.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Kinds(u8);

const NAMES: [(Kinds, &str, &str); 7] = [
    (Kinds::OBJECT, "object", "an object"),
    (Kinds::LIST, "array", "an array"),
    (Kinds::STRING, "string", "a string"),
    (Kinds::NUMBER, "number", "a number"),
    (Kinds::INTEGER, "integer", "an integer"),
    (Kinds::BOOLEAN, "boolean", "a boolean"),
    (Kinds::NULL, "null", "null"),
];

impl Kinds {
    pub const NULL: Self = Self(1);
    pub const BOOLEAN: Self = Self(2);
    pub const INTEGER: Self = Self(4);
    pub const NUMBER: Self = Self(8);
    pub const STRING: Self = Self(16);
    pub const LIST: Self = Self(32);
    pub const OBJECT: Self = Self(64);
    pub const NUMERIC: Self = Self(4 | 8);
    pub const SCALAR: Self = Self(2 | 4 | 8 | 16);

    pub(super) fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, own, _)| own.eq_ignore_ascii_case(name)).map(|(kind, ..)| *kind)
    }

    pub(super) fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::NULL,
            Value::Bool(_) => Self::BOOLEAN,
            Value::Number(_) => Self::NUMERIC,
            Value::String(_) | Value::Text(_) | Value::File(_) => Self::STRING,
            Value::List(_) => Self::LIST,
            Value::Object(_) => Self::OBJECT,
        }
    }

    /// Whether the two have a type in common.
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The name of the first among `these` that it has.
    pub fn name_among(self, these: Self) -> Option<&'static str> {
        NAMES
            .iter()
            .find(|(kind, ..)| self.has(*kind) && these.has(*kind))
            .map(|(_, name, _)| *name)
    }
}

impl BitOr for Kinds {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Kinds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let own = NAMES.iter().filter(|(kind, ..)| self.has(*kind)).map(|(.., name)| *name);
        f.write_str(&own.collect::<Vec<_>>().join(" or "))
    }
}

#[derive(Clone)]
pub(crate) struct View<'s> {
    schemas: &'s Schemas,
    pub(super) parts: Vec<&'s Schema>,
}

impl<'s> View<'s> {
    pub(super) fn of(schemas: &'s Schemas, ids: impl IntoIterator<Item = Id>) -> Self {
        Self::gather(schemas, ids.into_iter().collect(), true)
    }

    /// Without the branches, so only what holds for every value.
    pub(crate) fn certain(schemas: &'s Schemas, id: Id) -> Self {
        Self::gather(schemas, vec![id], false)
    }

    fn gather(schemas: &'s Schemas, mut open: Vec<Id>, with_branches: bool) -> Self {
        let (mut parts, mut seen) = (Vec::new(), HashSet::default());
        while let Some(id) = open.pop() {
            let schema = schemas.get(id);
            let is_leaf =
                schema.all.is_empty() && schema.choices.is_empty() && schema.tag.is_none();
            let is_new = (is_leaf && schema.rules.is_empty()) || seen.insert(id);
            if !is_new {
                continue;
            }
            parts.push(schema);
            open.extend(&schema.all);
            if with_branches {
                open.extend(schema.choices.iter().flat_map(|choice| &choice.branches));
                open.extend(schema.tag.iter().flat_map(|tag| &tag.branches).map(|(_, id)| id));
                for rule in &schema.rules {
                    match rule {
                        Rule::If { then, otherwise, .. } => open.extend([then, otherwise]),
                        Rule::IfPresent(_, id) => open.push(*id),
                        _ => {}
                    }
                }
            }
        }
        Self { schemas, parts }
    }

    /// The types that are named or implied. Empty if nothing is said.
    pub fn kinds(&self) -> Kinds {
        let of = |schema: &&Schema| match (&schema.allowed, schema.items) {
            _ if !schema.kinds.is_empty() => schema.kinds,
            (Some(allowed), _) => {
                allowed.iter().map(Kinds::of).fold(Kinds::default(), BitOr::bitor)
            }
            (_, Some(_)) => Kinds::LIST,
            _ if !schema.fields.is_empty() => Kinds::OBJECT,
            _ => Kinds::default(),
        };
        self.parts.iter().map(of).fold(Kinds::default(), BitOr::bitor)
    }

    pub fn takes_any_string(&self) -> bool {
        self.parts.iter().any(|part| part.kinds.has(Kinds::STRING) && part.allowed.is_none())
    }

    pub fn format(&self) -> Option<&'s str> {
        self.parts.iter().find_map(|part| part.format.as_deref())
    }

    pub fn is_read_only(&self) -> bool {
        self.parts.iter().any(|part| part.read_only)
    }

    pub fn has_field(&self, name: &str) -> bool {
        self.parts.iter().any(|part| part.field(name).is_some())
    }

    /// Sorted, and each once.
    pub fn field_names(&self) -> Vec<&'s str> {
        let fields = self.parts.iter().flat_map(|part| &part.fields);
        let mut names: Vec<_> = fields.map(|(name, _)| &**name).chain(self.required()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    pub fn required(&self) -> impl Iterator<Item = &'s str> {
        self.parts.iter().flat_map(|part| &part.required).map(|name| &**name)
    }

    /// Whether an object may have fields that are not named.
    pub fn is_open(&self) -> bool {
        let opens = |part: &&Schema| {
            part.other_fields.is_some_and(|id| id != Id::NEVER)
                || part.rules.iter().any(|rule| matches!(rule, Rule::FieldsLike(..)))
        };
        let is_silent = |part: &&Schema| part.fields.is_empty() && part.other_fields.is_none();
        self.parts.iter().any(opens) || self.parts.iter().all(is_silent)
    }

    /// Whether some part says outright that it takes no field but those that it names.
    pub fn forbids_other_fields(&self) -> bool {
        self.parts.iter().any(|part| {
            part.other_fields == Some(Id::NEVER)
                || part.rules.iter().any(|rule| matches!(rule, Rule::UnevaluatedFields(_)))
        })
    }

    pub fn field_ids(&self, name: &str) -> Vec<Id> {
        let named = self.parts.iter().filter_map(|part| Some(part.field(name)?.1));
        let named: Vec<_> = named.collect();
        let others =
            self.parts.iter().flat_map(|part| part.fields_like(name).chain(part.other_fields));
        if named.is_empty() { others.collect() } else { named }
    }

    pub fn field(&self, name: &str) -> Self {
        Self::of(self.schemas, self.field_ids(name))
    }

    pub fn items(&self) -> Self {
        let items = self.parts.iter().flat_map(|part| part.first_items.iter().chain(&part.items));
        Self::of(self.schemas, items.copied())
    }

    /// The values of every `enum` and `const`.
    pub(super) fn allowed(&self) -> impl Iterator<Item = &'s Value> {
        self.parts.iter().flat_map(|part| part.allowed.iter().flatten())
    }
}
