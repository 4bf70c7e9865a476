//! What a schema says about names and types, gathered from all of its branches.

use foldhash::HashMap;
use serde_json::Value as Json;

use crate::Names;

/// `$ref`s can be cyclic or fan out, so the walk has bounds of its own.
const MAX_DEPTH: usize = 12;
const MAX_STEPS: usize = 20_000;

#[derive(Debug, Default)]
pub(super) struct Shape {
    string: bool,
    number: bool,
    boolean: bool,
    list: bool,
    fields: HashMap<String, Shape>,
    other_fields: Option<Box<Shape>>,
    items: Option<Box<Shape>>,
}

impl Shape {
    pub fn of(root: &Json) -> Self {
        let (mut shape, mut steps) = (Self::default(), MAX_STEPS);
        shape.gather(root, root, 0, &mut steps);
        shape
    }

    pub fn field(&self, name: &str) -> Option<&Shape> {
        self.fields.get(name).or(self.other_fields.as_deref())
    }

    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.fields.keys().map(String::as_str)
    }

    pub fn items(&self) -> Option<&Shape> {
        self.items.as_deref()
    }

    pub fn takes_numbers(&self) -> bool {
        self.number
    }

    pub fn takes_booleans(&self) -> bool {
        self.boolean
    }

    pub fn takes_only_booleans(&self) -> bool {
        self.boolean && !self.string
    }

    pub fn takes_only_numbers(&self) -> bool {
        self.number && !self.string
    }

    pub fn takes_only_lists(&self) -> bool {
        self.list && !(self.string || self.number || self.boolean)
    }

    pub fn add_names(&self, names: &mut Names) {
        if self.list {
            names.allow_list();
        }
        for (name, field) in &self.fields {
            field.add_names(names.add([name.as_str()]));
        }
        if let Some(items) = &self.items {
            items.add_names(names);
        }
    }

    fn gather(&mut self, schema: &Json, root: &Json, depth: usize, steps: &mut usize) {
        let Json::Object(schema) = schema else { return };
        if depth > MAX_DEPTH || *steps == 0 {
            return;
        }
        *steps -= 1;
        let mut gather = |into: &mut Shape, schema| into.gather(schema, root, depth + 1, steps);
        for (keyword, value) in schema {
            let each = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            match keyword.as_str() {
                "type" => each.iter().filter_map(Json::as_str).for_each(|name| self.allow(name)),
                "enum" | "const" => each.iter().for_each(|value| self.allow(type_of(value))),
                "minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum" | "multipleOf" => {
                    self.number |= !schema.contains_key("type");
                }
                "allOf" | "anyOf" | "oneOf" | "if" | "then" | "else" => {
                    each.iter().for_each(|branch| gather(self, branch));
                }
                "$ref" => {
                    let pointer = value.as_str().and_then(|target| target.strip_prefix('#'));
                    if let Some(target) = pointer.and_then(|pointer| root.pointer(pointer)) {
                        gather(self, target);
                    }
                }
                "items" | "prefixItems" => {
                    self.list = true;
                    each.iter().for_each(|item| gather(self.items.get_or_insert_default(), item));
                }
                "additionalProperties" => gather(self.other_fields.get_or_insert_default(), value),
                "properties" => {
                    for (name, field) in value.as_object().into_iter().flatten() {
                        gather(self.fields.entry(name.clone()).or_default(), field);
                    }
                }
                _ => {}
            }
        }
    }

    fn allow(&mut self, type_name: &str) {
        self.string |= type_name == "string";
        self.number |= matches!(type_name, "number" | "integer");
        self.boolean |= type_name == "boolean";
        self.list |= type_name == "array";
    }
}

fn type_of(value: &Json) -> &'static str {
    match value {
        Json::String(_) => "string",
        Json::Number(_) => "number",
        Json::Bool(_) => "boolean",
        Json::Array(_) => "array",
        Json::Null | Json::Object(_) => "other",
    }
}
