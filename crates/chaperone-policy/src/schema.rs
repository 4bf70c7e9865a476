//! The JSON Schema of an operation's params.

mod keywords;
mod shape;
mod tool;

use chaperone_call::{Number, Params, Value, shown};
use jsonschema::error::ValidationErrorKind;
use jsonschema::{PatternOptions, ValidationError, Validator};
use serde_json::{Map, Value as Json};

use crate::Names;
use crate::problem::suggest;
pub(crate) use keywords::check_keywords;
use shape::Shape;

/// With one of these at the top, fields can be described in more than one place.
const COMPOSITIONS: [&str; 6] = ["$ref", "allOf", "anyOf", "oneOf", "if", "dependentSchemas"];

#[derive(Debug)]
pub struct Schema {
    validator: Validator,
    shape: Shape,
}

impl Schema {
    /// Unknown fields are refused at the top level unless the schema allows them. `implied` names
    /// fields that it need not describe, such as the parameters of the path.
    pub fn compile<'n>(
        written: &Json,
        implied: impl IntoIterator<Item = &'n str>,
    ) -> Result<Self, String> {
        let Json::Object(mut top) = written.clone() else {
            return Err("a schema is a mapping, as in {properties: {id: {type: string}}}".into());
        };
        close(&mut top, implied);
        let validator = jsonschema::options()
            .with_pattern_options(PatternOptions::regex())
            .should_validate_formats(true)
            .offline()
            .build(&Json::Object(top))
            .map_err(|error| match error.instance_path().as_str() {
                "" => format!("this is not a valid JSON Schema: {error}"),
                place => format!("this is not a valid JSON Schema: at {place}, {error}"),
            })?;
        Ok(Self { validator, shape: Shape::of(written) })
    }

    /// The error names the field and quotes no value.
    pub fn check(&self, params: &Params) -> Result<(), String> {
        let fields = params.iter().map(|(name, value)| {
            let json = to_json(value, self.shape.field(name));
            json.map(|json| (name.to_owned(), json))
                .ok_or_else(|| format!("{} is not a number that can be checked", shown(name)))
        });
        let instance = Json::Object(fields.collect::<Result<_, _>>()?);
        if self.validator.is_valid(&instance) {
            return Ok(());
        }
        self.validator.validate(&instance).map_err(|error| describe(&error))
    }

    /// A likely fix, if the schema refuses every call that has this top-level field.
    pub(crate) fn lacks(&self, name: &str) -> Option<String> {
        let probe = Json::Object(Map::from_iter([(name.to_owned(), Json::Null)]));
        let is_unknown = self
            .validator
            .iter_errors(&probe)
            .any(|error| matches!(error.kind(), ValidationErrorKind::AdditionalProperties { .. }));
        is_unknown.then(|| suggest(name, self.shape.field_names()))
    }

    /// The names that the schema describes.
    pub fn names(&self) -> Names {
        let mut names = Names::default();
        self.shape.add_names(&mut names);
        names
    }
}

fn close<'n>(top: &mut Map<String, Json>, implied: impl IntoIterator<Item = &'n str>) {
    if top.contains_key("unevaluatedProperties") {
        return;
    }
    let required = top.get("required").and_then(Json::as_array).into_iter().flatten();
    let mut known: Vec<String> = implied.into_iter().map(Into::into).collect();
    if !top.contains_key("additionalProperties") {
        known.extend(required.filter_map(Json::as_str).map(Into::into));
        let composed = COMPOSITIONS.iter().any(|keyword| top.contains_key(*keyword));
        let keyword = if composed { "unevaluatedProperties" } else { "additionalProperties" };
        top.insert(keyword.into(), false.into());
        if composed {
            // Older drafts would ignore that keyword, and so let every field through.
            top.remove("$schema");
        }
    }
    if let Json::Object(properties) = top.entry("properties").or_insert(Map::new().into()) {
        for name in known {
            properties.entry(name).or_insert(true.into());
        }
    }
}

fn to_json(value: &Value, shape: Option<&Shape>) -> Option<Json> {
    let number = |number: &Number| serde_json::from_str(number.as_str()).ok();
    Some(match (value, shape) {
        (Value::Text(_) | Value::File(_), Some(shape)) if shape.takes_only_lists() => {
            Json::Array(vec![to_json(value, shape.items())?])
        }
        (Value::Text(text), Some(shape)) => match (value.as_number(), value.as_bool()) {
            (Some(digits), _) if shape.takes_numbers() => number(&digits)?,
            (_, Some(flag)) if shape.takes_booleans() => flag.into(),
            // As Python's `requests` and `urlencode` write a boolean.
            _ if shape.takes_only_booleans() && matches!(text.as_str(), "True" | "False") => {
                (text == "True").into()
            }
            _ if shape.takes_only_numbers() => return None,
            _ => text.as_str().into(),
        },
        (Value::Text(text) | Value::String(text), _) => text.as_str().into(),
        (Value::Null, _) => Json::Null,
        (Value::Bool(flag), _) => (*flag).into(),
        (Value::Number(digits), _) => number(digits)?,
        (Value::File(file), _) => file.name.as_str().into(),
        (Value::List(items), _) => {
            let items = items.iter().map(|item| to_json(item, shape.and_then(Shape::items)));
            Json::Array(items.collect::<Option<_>>()?)
        }
        (Value::Object(fields), _) => {
            let of = |name| shape.and_then(|shape| shape.field(name));
            let fields = fields.iter().map(|(k, v)| Some((k.to_owned(), to_json(v, of(k))?)));
            Json::Object(fields.collect::<Option<_>>()?)
        }
    })
}

/// An empty value of the right type for each field that a schema requires.
pub(crate) fn blanks(schema: &Json) -> impl Iterator<Item = (String, Json)> {
    let required = schema.get("required").and_then(Json::as_array).into_iter().flatten();
    required.filter_map(Json::as_str).map(|name| {
        let kind = schema.get("properties").and_then(|fields| fields.get(name)?.get("type"));
        (name.into(), blank(kind.and_then(Json::as_str)))
    })
}

pub(crate) fn blank(kind: Option<&str>) -> Json {
    match kind {
        Some("number" | "integer") => 0.into(),
        Some("boolean") => false.into(),
        Some("array") => Json::Array(Vec::new()),
        Some("object") => Json::Object(Map::new()),
        _ => "".into(),
    }
}

fn describe(error: &ValidationError<'_>) -> String {
    let steps = error.instance_path().as_str().split('/').skip(1).map(shown);
    let place = steps.collect::<Vec<_>>().join(".");
    let inside = |name: &str| match place.as_str() {
        "" => shown(name).to_owned(),
        _ => format!("{place}.{}", shown(name)),
    };
    match error.kind() {
        ValidationErrorKind::AdditionalProperties { unexpected }
        | ValidationErrorKind::UnevaluatedProperties { unexpected } => {
            let names: Vec<_> = unexpected.iter().take(5).map(|name| inside(name)).collect();
            format!("unknown field {}", names.join(", "))
        }
        ValidationErrorKind::Required { property } => {
            format!("{} is required", inside(property.as_str().unwrap_or_default()))
        }
        ValidationErrorKind::PropertyNames { .. } => {
            format!("the name of {} is not allowed", inside(""))
        }
        _ if place.is_empty() => error.masked_with("params").to_string(),
        _ => error.masked_with(place).to_string(),
    }
}

#[cfg(test)]
mod tests;
