//! The keywords of one schema, in the dialects of 3.0 and 3.1 at once: real files mix them.

use std::sync::Arc;

use chaperone_call::Value;

use super::{Bound, Choice, Compiler, Format, Id, Kinds, Pattern, Rule, Schema, Unit};
use crate::openapi::document::Node;

/// These say nothing about which values fit.
pub(super) fn is_annotation(keyword: &str) -> bool {
    #[rustfmt::skip]
    const ANNOTATIONS: [&str; 20] = [
        "description", "title", "summary", "example", "examples", "default", "deprecated", "xml",
        "externalDocs", "writeOnly", "$comment", "$schema", "$id", "$anchor", "$dynamicAnchor",
        "$recursiveAnchor", "$defs", "definitions", "contentMediaType", "contentEncoding",
    ];
    ANNOTATIONS.contains(&keyword) || (keyword.starts_with("x-") && keyword != "x-nullable")
}

impl Compiler<'_, '_> {
    pub(super) fn keywords(&mut self, node: &Node) -> Schema {
        let is_3_0 = self.root.text_of("openapi").is_some_and(|it| it.starts_with("3.0"));
        let only_refers = is_3_0 && node.get("$ref").is_some();
        let mut schema = Schema::default();
        for (keyword, value) in node.entries().iter().filter(|(key, _)| !is_annotation(key)) {
            if only_refers && !matches!(&**keyword, "$ref" | "nullable" | "x-nullable" | "readOnly")
            {
                self.files.note("OpenAPI 3.0 ignores what stands beside a $ref", keyword, value);
            } else if self.keyword(&mut schema, keyword, value, node).is_none() {
                let kind = "keywords that are unknown, unsupported or malformed are not enforced";
                self.files.note(kind, keyword, value);
            }
        }
        // Last, as it depends on what the other rules have described.
        schema.rules.sort_by_key(|rule| matches!(rule, Rule::UnevaluatedFields(_)));
        schema
    }

    fn keyword(
        &mut self,
        schema: &mut Schema,
        keyword: &str,
        value: &Node,
        of: &Node,
    ) -> Option<()> {
        match keyword {
            "type" => schema.kinds = kinds(value)?,
            "nullable" | "x-nullable" => schema.nullable |= value.flag()?,
            "readOnly" => schema.read_only = value.flag()?,
            "enum" => allow(schema, value.list()?, of)?,
            "const" => allow(schema, std::slice::from_ref(value), of)?,
            "format" => {
                schema.format = Some(value.text()?.into());
                schema.rules.extend(self.format(value.text()?, value).map(Rule::Format));
            }
            "pattern" => schema.rules.extend(self.pattern(value.text()?, value).map(Rule::Pattern)),
            "properties" => {
                let fields = value.entries().iter();
                schema.fields =
                    fields.map(|(name, it)| ((**name).into(), self.id_of(it))).collect();
                schema.fields.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            }
            "required" => schema.required = names(value)?,
            "additionalProperties" => schema.other_fields = Some(self.id_of(value)),
            "patternProperties" => {
                for (pattern, field) in value.entries() {
                    schema
                        .rules
                        .push(Rule::FieldsLike(self.pattern(pattern, field), self.id_of(field)));
                }
            }
            "dependentRequired" | "dependentSchemas" | "dependencies" => {
                for (name, needed) in value.entries() {
                    let id = match names(needed) {
                        Some(required) => self.push(Schema { required, ..Schema::default() }),
                        None => self.id_of(needed),
                    };
                    schema.rules.push(Rule::IfPresent((**name).into(), id));
                }
            }
            "items" if value.list().is_none() => schema.items = Some(self.id_of(value)),
            "items" | "prefixItems" => schema.first_items = self.ids_of(value)?.into(),
            "additionalItems" if of.items_of("items").is_empty() => {}
            "additionalItems" => schema.items = Some(self.id_of(value)),
            "$ref" | "$dynamicRef" => {
                let target = self.files.follow(value);
                schema.all.extend(target.map(|target| self.id_of(&target)));
            }
            "$recursiveRef" => schema.all.push(self.recursive?),
            "allOf" => {
                schema.nullable |= value.list()?.iter().any(only_allows_null);
                schema.all.extend(self.ids_of(value)?);
            }
            "anyOf" | "oneOf" => {
                let (branches, is_one) = (self.ids_of(value)?, keyword == "oneOf");
                schema.choices.push(Choice { branches, is_one, rivals: Vec::new() });
            }
            "discriminator" => schema.tag = Some(Box::new(self.tag(value, of)?)),
            // Read with the keyword that they belong to.
            "then" | "else" | "minContains" | "maxContains" => {}
            "exclusiveMinimum" | "exclusiveMaximum" if value.flag().is_some() => {}
            "uniqueItems" if value.flag() == Some(false) => {}
            _ => schema.rules.push(self.rule(keyword, value, of)?),
        }
        Some(())
    }

    fn rule(&mut self, keyword: &str, value: &Node, of: &Node) -> Option<Rule> {
        let bound = || value.number().map(Bound::new);
        let mut beside = |keyword| of.get(keyword).map_or(Id::ANY, |node| self.id_of(node));
        Some(match keyword {
            "minimum" => {
                Rule::Minimum { bound: bound()?, is_exclusive: of.has_flag("exclusiveMinimum") }
            }
            "maximum" => {
                Rule::Maximum { bound: bound()?, is_exclusive: of.has_flag("exclusiveMaximum") }
            }
            "exclusiveMinimum" => Rule::Minimum { bound: bound()?, is_exclusive: true },
            "exclusiveMaximum" => Rule::Maximum { bound: bound()?, is_exclusive: true },
            "multipleOf" if !value.number()?.decimal()?.is_zero() => Rule::MultipleOf(bound()?),
            "minLength" => Rule::AtLeast(count(value)?, Unit::Characters),
            "maxLength" => Rule::AtMost(count(value)?, Unit::Characters),
            "minItems" => Rule::AtLeast(count(value)?, Unit::Items),
            "maxItems" => Rule::AtMost(count(value)?, Unit::Items),
            "minProperties" => Rule::AtLeast(count(value)?, Unit::Fields),
            "maxProperties" => Rule::AtMost(count(value)?, Unit::Fields),
            "uniqueItems" if value.flag()? => Rule::Unique,
            "contains" => Rule::Contains {
                schema: beside("contains"),
                least: of.get("minContains").map_or(Some(1), count)?,
                most: of.get("maxContains").map_or(Some(usize::MAX), count)?,
            },
            "if" => {
                Rule::If { test: beside("if"), then: beside("then"), otherwise: beside("else") }
            }
            "not" => Rule::Not(self.id_of(value)),
            "propertyNames" => Rule::FieldNames(self.id_of(value)),
            "unevaluatedProperties" => Rule::UnevaluatedFields(self.id_of(value)),
            _ => return None,
        })
    }

    fn ids_of(&mut self, list: &Node) -> Option<Vec<Id>> {
        Some(list.list()?.iter().map(|node| self.id_of(node)).collect())
    }

    fn pattern(&mut self, written: &str, at: &Node) -> Option<Arc<Pattern>> {
        let compile = || Pattern::compile(written).map(Arc::new);
        let pattern = self.patterns.entry(written.into()).or_insert_with(compile).clone();
        if pattern.is_none() {
            let kind = "patterns that need backtracking, or are invalid or huge, are not enforced";
            self.files.note(kind, written, at);
        }
        pattern
    }

    fn format(&mut self, name: &str, at: &Node) -> Option<Format> {
        let compile = || {
            let note = |_| self.files.note("unknown formats are not enforced", name, at);
            Format::named(name).map_err(note).ok().flatten()
        };
        self.formats.entry(name.into()).or_insert_with(compile).clone()
    }
}

fn kinds(written: &Node) -> Option<Kinds> {
    let mut names = written.list().unwrap_or(std::slice::from_ref(written)).iter();
    names.try_fold(Kinds::default(), |all, name| match name.text()? {
        "file" => Some(all | Kinds::STRING),
        name => Some(all | Kinds::named(name)?),
    })
}

/// `None` if no value is of the schema's type, which would refuse every call.
fn allow(schema: &mut Schema, values: &[Node], of: &Node) -> Option<()> {
    let kinds = of.get("type").and_then(kinds).unwrap_or_default();
    let is_of_type = |value: &Value| kinds.is_empty() || kinds.has(Kinds::of(value));
    // The type tells what `1.0`, `01` or `"5"` was meant as.
    let literal = |node: &Node| match (node.to_value(), node.text()) {
        (value, _) if is_of_type(&value) || value == Value::Null => value,
        (_, Some(text)) if kinds.has(Kinds::STRING) => Value::String(text.into()),
        _ if let Some(number) = node.number() => Value::Number(number),
        (value, _) => node.flag().map_or(value, Value::Bool),
    };
    let allowed: Box<[_]> = values.iter().map(literal).collect();
    schema.nullable |= allowed.contains(&Value::Null);
    allowed.iter().any(is_of_type).then(|| schema.allowed = Some(allowed))
}

/// As in `allOf: [{$ref: Pet}, {nullable: true}]`, which is how many write a nullable reference.
fn only_allows_null(part: &Node) -> bool {
    let is_idle = |keyword: &str| is_annotation(keyword) || matches!(keyword, "nullable" | "type");
    part.has_flag("nullable") && part.entries().iter().all(|(keyword, _)| is_idle(keyword))
}

fn names(list: &Node) -> Option<Box<[Box<str>]>> {
    list.list()?.iter().map(|name| name.text().map(Into::into)).collect()
}

/// One that is too large for this machine is as good as no limit.
fn count(value: &Node) -> Option<usize> {
    let count = value.number()?.as_str().parse::<f64>().ok()?;
    (count >= 0.0).then_some(count as usize)
}
