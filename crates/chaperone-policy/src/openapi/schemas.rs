//! The schemas of a description. Each is compiled once, however many operations refer to it.
//!
//! A JSON Schema library would compile a component again for each operation, could not read the
//! text of a query as the type that a branch expects, and knows neither `nullable`, `readOnly`
//! nor `discriminator`.

mod check;
mod choice;
mod compile;
mod format;
mod keywords;
mod misfit;
mod pattern;
mod read;
mod scalar;
mod unions;
mod view;

use std::sync::Arc;

use chaperone_call::Value;

pub(super) use check::Checker;
pub(super) use compile::Compiler;
use format::Format;
use pattern::Pattern;
use scalar::Bound;
pub(super) use view::{Kinds, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Id(usize);

impl Id {
    pub const ANY: Self = Self(0);
    const NEVER: Self = Self(1);
}

#[derive(Debug)]
pub(super) struct Schemas(Vec<Schema>);

#[derive(Debug, Default)]
struct Schema {
    /// Empty without a `type`.
    kinds: Kinds,
    /// Null passes, whatever else this or its parts say.
    nullable: bool,
    read_only: bool,
    format: Option<Box<str>>,
    allowed: Option<Box<[Value]>>,
    /// Sorted by name.
    fields: Box<[(Box<str>, Id)]>,
    required: Box<[Box<str>]>,
    other_fields: Option<Id>,
    first_items: Box<[Id]>,
    items: Option<Id>,
    all: Vec<Id>,
    choices: Vec<Choice>,
    tag: Option<Box<Tag>>,
    rules: Vec<Rule>,
}

/// An `anyOf` or a `oneOf`.
#[derive(Debug)]
struct Choice {
    branches: Vec<Id>,
    is_one: bool,
    /// Branches of a `oneOf` that exclude each other, each with a field that it alone requires.
    rivals: Vec<(Box<str>, Id)>,
}

/// A `discriminator`.
#[derive(Debug)]
struct Tag {
    field: Box<str>,
    branches: Vec<(Box<str>, Id)>,
    /// The description lists the values, so that any other is wrong.
    is_complete: bool,
}

#[derive(Debug)]
enum Rule {
    Minimum {
        bound: Bound,
        is_exclusive: bool,
    },
    Maximum {
        bound: Bound,
        is_exclusive: bool,
    },
    MultipleOf(Bound),
    AtLeast(usize, Unit),
    AtMost(usize, Unit),
    Pattern(Arc<Pattern>),
    Format(Format),
    Unique,
    Contains {
        schema: Id,
        least: usize,
        most: usize,
    },
    FieldNames(Id),
    /// Without a pattern that can be run, any name counts as described.
    FieldsLike(Option<Arc<Pattern>>, Id),
    UnevaluatedFields(Id),
    IfPresent(Box<str>, Id),
    If {
        test: Id,
        then: Id,
        otherwise: Id,
    },
    Not(Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unit {
    Characters,
    Items,
    Fields,
}

impl Schemas {
    #[expect(clippy::indexing_slicing, reason = "an id is made only by adding its schema")]
    fn get(&self, id: Id) -> &Schema {
        &self.0[id.0]
    }

    pub fn view(&self, id: Id) -> View<'_> {
        View::of(self, [id])
    }
}

impl Schema {
    fn field(&self, name: &str) -> Option<(&str, Id)> {
        let index = self.fields.binary_search_by(|(own, _)| (**own).cmp(name)).ok()?;
        self.fields.get(index).map(|(name, id)| (&**name, *id))
    }

    /// The `patternProperties` that a name falls under.
    fn fields_like(&self, name: &str) -> impl Iterator<Item = Id> {
        self.rules.iter().filter_map(move |rule| match rule {
            Rule::FieldsLike(Some(pattern), id) => pattern.is_match(name).then_some(*id),
            Rule::FieldsLike(None, _) => Some(Id::ANY),
            _ => None,
        })
    }
}
