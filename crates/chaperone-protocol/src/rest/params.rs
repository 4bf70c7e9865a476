//! Path, query and body as one object.
//!
//! A name that comes twice gets a list of its values. The engine refuses that list if a rule
//! reads the name, since each backend picks a different one.

use std::collections::HashMap;

use chaperone_call::{Object, Params, Value};

#[derive(Debug, Default)]
pub(super) struct Merged {
    /// From the path, the query and a form, so there are few.
    fields: Vec<(String, Vec<Value>)>,
    places: HashMap<String, usize>,
    body: Object,
}

impl From<Params> for Merged {
    fn from(path_params: Params) -> Self {
        let mut merged = Self::default();
        merged.add_fields(path_params.into_iter().map(|(name, value)| (name.into(), value)));
        merged
    }
}

impl Merged {
    /// Adds the fields of one place, such as the query.
    pub fn add_fields(&mut self, fields: impl IntoIterator<Item = (String, Value)>) {
        let earlier = self.fields.len();
        for (name, value) in fields {
            let place = self.places.get(&name).copied();
            match place.and_then(|place| Some((place, &mut self.fields.get_mut(place)?.1))) {
                // The same value in two places has one reading, as `PUT /users/5?id=5` has.
                Some((place, values))
                    if place < earlier && values == std::slice::from_ref(&value) => {}
                Some((_, values)) => values.push(value),
                None => {
                    self.places.insert(name.clone(), self.fields.len());
                    self.fields.push((name, vec![value]));
                }
            }
        }
    }

    pub fn add_object(&mut self, body: Object) {
        if self.fields.is_empty() {
            self.body = body;
            return;
        }
        for (name, value) in body {
            match self.places.get(name.as_str()).and_then(|place| self.fields.get_mut(*place)) {
                Some((_, values)) if matches!(&values[..], [text] if spells(text, &value)) => {}
                Some((_, values)) => values.push(value),
                None => self.body.push(name, value),
            }
        }
    }

    pub fn into_params(self) -> Params {
        if self.fields.is_empty() {
            return self.body;
        }
        let fields =
            self.fields.into_iter().map(|(name, values)| match <[Value; 1]>::try_from(values) {
                Ok([value]) => (name.into(), value),
                Err(values) => (name.into(), Value::List(values)),
            });
        fields.chain(self.body).collect()
    }
}

/// Whether text from the path or query is the body's value written out.
fn spells(text: &Value, value: &Value) -> bool {
    match value {
        Value::String(string) => text.as_str() == Some(string),
        Value::Number(number) => text.as_number().as_ref() == Some(number),
        Value::Bool(flag) => text.as_bool() == Some(*flag),
        _ => false,
    }
}
