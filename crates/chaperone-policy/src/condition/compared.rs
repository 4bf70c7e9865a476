//! The types that a condition compares fields with.
//!
//! To CEL, `"true" == true` is simply false, while many backends read the one as the other.

use std::collections::BTreeMap;

use cel::common::ast::LiteralValue;
use chaperone_call::{Object, Value};

#[derive(Debug, Default)]
pub(super) struct Compared(BTreeMap<Vec<String>, Types>);

#[derive(Debug, Default)]
struct Types {
    string: bool,
    number: bool,
    boolean: bool,
}

impl Compared {
    pub fn add(&mut self, path: &[String], literal: &LiteralValue) {
        let seen: fn(&mut Types) = match literal {
            LiteralValue::String(_) => |types| types.string = true,
            LiteralValue::Boolean(_) => |types| types.boolean = true,
            LiteralValue::Int(_) | LiteralValue::UInt(_) | LiteralValue::Double(_) => {
                |types| types.number = true
            }
            LiteralValue::Null | LiteralValue::Bytes(_) => return,
        };
        seen(self.0.entry(path.into()).or_default());
    }

    /// Whether each such field is absent, null, or of a type that it is compared with.
    pub fn fits(&self, params: &Object) -> bool {
        self.0.iter().all(|(path, types)| types.fit_in(params, path))
    }
}

impl Types {
    fn fit_in(&self, object: &Object, path: &[String]) -> bool {
        let Some((name, rest)) = path.split_first() else { return true };
        object.get(name).is_none_or(|value| self.fit(value, rest))
    }

    fn fit(&self, value: &Value, path: &[String]) -> bool {
        match (value, path.is_empty()) {
            (Value::Object(object), false) => self.fit_in(object, path),
            (Value::List(items), false) => items.iter().all(|item| self.fit(item, path)),
            (_, false) | (Value::Null, _) => true,
            (Value::String(_), _) => self.string,
            (Value::Number(_), _) => self.number,
            (Value::Bool(_), _) => self.boolean,
            (Value::Text(text), _) => {
                self.string
                    || (self.number && value.as_number().is_some())
                    || (self.boolean && super::boolean(text).is_some())
            }
            (Value::List(_) | Value::Object(_) | Value::File(_), _) => false,
        }
    }
}
