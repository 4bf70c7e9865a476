//! The schema that an MCP server gives for a tool. No operator has read it, so it may be hostile.

use serde_json::Value as Json;

use super::Schema;

/// The keywords that apply further schemas to the same value.
const IN_PLACE: [&str; 7] = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];
const MAX_STEPS: usize = 200_000;
const MAX_DEPTH: usize = 64;

impl Schema {
    /// As for an operation, unknown fields are refused, unless the schema names no field at all.
    pub fn of_tool(mut written: Json) -> Result<Self, &'static str> {
        let mut steps = MAX_STEPS;
        if !unfolds(&written, &written, &mut steps) {
            return Err("its references loop, multiply or lead outside it");
        }
        drop_backtracking_patterns(&mut written);
        if let Json::Object(top) = &mut written {
            let named = top.get("properties").and_then(Json::as_object);
            if named.is_none_or(serde_json::Map::is_empty) {
                top.entry("additionalProperties").or_insert(true.into());
            }
        }
        Self::compile(&written, []).or(Err("it is not a valid JSON Schema"))
    }
}

/// Whether no part of the schema costs more than the steps that are left, for one value.
fn unfolds(part: &Json, root: &Json, steps: &mut usize) -> bool {
    match part {
        Json::Array(items) => items.iter().all(|item| unfolds(item, root, steps)),
        Json::Object(fields) => {
            follow(part, root, 0, steps) && fields.values().all(|part| unfolds(part, root, steps))
        }
        _ => true,
    }
}

fn follow(schema: &Json, root: &Json, depth: usize, steps: &mut usize) -> bool {
    if *steps == 0 || depth > MAX_DEPTH {
        return false;
    }
    *steps -= 1;
    let references = ["$ref", "$dynamicRef"].iter().filter_map(|key| schema.get(key)?.as_str());
    let targets = references.map(|reference| root.pointer(reference.strip_prefix('#')?));
    let branches = IN_PLACE.iter().filter_map(|keyword| schema.get(keyword));
    let branches =
        branches.flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), |all| all));
    let mut next = targets.chain(branches.map(Some));
    next.all(|next| next.is_some_and(|next| follow(next, root, depth + 1, steps)))
}

/// Look-around cannot run in linear time, and zod writes it for every e-mail address. Such a
/// pattern is left to the server, since refusing it would make the tool unusable.
fn drop_backtracking_patterns(part: &mut Json) {
    match part {
        Json::Array(items) => items.iter_mut().for_each(drop_backtracking_patterns),
        Json::Object(fields) => {
            let pattern = fields.get("pattern").and_then(Json::as_str).unwrap_or_default();
            if ["(?=", "(?!", "(?<=", "(?<!", "\\1"].iter().any(|sign| pattern.contains(sign)) {
                fields.remove("pattern");
            }
            fields.values_mut().for_each(drop_backtracking_patterns);
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests;
