//! The field names that rules read. Each must have one value and one spelling.
//!
//! Go and .NET match names in any letter case, others map `customer_id` to `customerId`, and PHP,
//! Rails and Express unpack `amount[]`. To such a backend a second spelling is the same field,
//! while the rule would find it absent.

use std::fmt;

use chaperone_call::letters::bare;
use chaperone_call::{FieldPath, Object, Value};

#[derive(Clone, Debug, Default)]
pub struct Names {
    fields: Vec<Field>,
    takes_list: bool,
}

#[derive(Clone, Debug)]
struct Field {
    name: String,
    folded: String,
    inside: Names,
}

/// How a call breaks the rule. It holds the policy's name for the field, never the call's.
#[derive(Debug, PartialEq, Eq)]
pub enum Spelling<'a> {
    Other(&'a str),
    Repeated(&'a str),
}

impl fmt::Display for Spelling<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Other(name) => write!(f, "a field is another spelling of {name}"),
            Self::Repeated(name) => {
                write!(f, "{name} has more than one value in the path, query and body")
            }
        }?;
        f.write_str(", which a backend could read differently")
    }
}

impl Names {
    pub fn is_empty(&self) -> bool {
        self.fields.is_empty()
    }

    /// Adds a path, and gives the names below its end. Lists along it need no step of their own.
    #[expect(clippy::indexing_slicing, reason = "the index was just found or inserted")]
    pub(crate) fn add<'n>(&mut self, path: impl IntoIterator<Item = &'n str>) -> &mut Names {
        path.into_iter().fold(self, |names, name| {
            let known = names.fields.iter().position(|field| field.name == name);
            let index = known.unwrap_or_else(|| {
                let folded = bare(name).collect();
                names.fields.push(Field { name: name.into(), folded, inside: Names::default() });
                names.fields.len() - 1
            });
            &mut names.fields[index].inside
        })
    }

    pub(crate) fn add_field(&mut self, path: &FieldPath) {
        if path.starts_with_list() {
            self.add(path.names().take(1)).allow_list();
        }
        self.add(path.names());
    }

    /// A rule judges each item of this field, so a query may repeat it.
    pub(crate) fn allow_list(&mut self) {
        self.takes_list = true;
    }

    pub(crate) fn allow_lists(&mut self, is_list: impl Fn(&str) -> bool) {
        self.fields.iter_mut().for_each(|field| field.inside.takes_list |= is_list(&field.name));
    }

    pub fn check(&self, params: &Object) -> Result<(), Spelling<'_>> {
        self.check_fields(params, true)
    }

    fn check_fields(&self, object: &Object, is_top: bool) -> Result<(), Spelling<'_>> {
        if self.is_empty() {
            return Ok(());
        }
        for (name, value) in object.iter() {
            if let Some(field) = self.fields.iter().find(|field| field.name == name) {
                field.check(value, is_top)?;
            } else if let Some(field) = self.lookalike(name) {
                return Err(Spelling::Other(&field.name));
            }
        }
        Ok(())
    }

    fn lookalike(&self, name: &str) -> Option<&Field> {
        let whole: String = bare(name).collect();
        let head = name.trim_start_matches('[').split(['[', ']', '.', '\0']).next();
        let head: String = bare(head.unwrap_or(name)).collect();
        self.fields.iter().find(|field| field.folded == whole || field.folded == head)
    }
}

impl Field {
    fn check(&self, value: &Value, is_top: bool) -> Result<(), Spelling<'_>> {
        match value {
            Value::Object(object) => self.inside.check_fields(object, false),
            Value::List(items) => items.iter().try_for_each(|item| match item {
                // At the top, a list of text from a path, query or form is a repeated name.
                Value::Text(_) if is_top && items.len() > 1 && !self.inside.takes_list => {
                    Err(Spelling::Repeated(&self.name))
                }
                item => self.check(item, is_top),
            }),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests;
