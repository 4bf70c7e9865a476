//! `schema_validation`: the call has one reading, fits its schema, and holds no dangerous pattern.

use std::convert::Infallible;

use chaperone_call::{Control, FieldPath, Found, Object, Refusal, Value, shown};
use chaperone_detect::danger::{self, Danger};
use chaperone_policy::{BODY_PARAM, Guards};
use foldhash::HashSet;

use crate::case::Case;

pub(crate) fn check(case: &mut Case<'_>) -> Result<(), Refusal> {
    fits_description(case)?;
    one_reading(case)?;
    crate::tools::fits_own_schema(case)?;
    if let Some(schema) = &case.operation.schema {
        let fits = schema.check(&case.call.params);
        fits.map_err(|reason| Refusal::malformed(reason).by_rule(&schema.source))?;
    }
    if !case.operation.is_model_request() {
        no_dangerous_pattern(case)?;
    }
    case.checks.pass(Control::SchemaValidation, "the params are well-formed");
    Ok(())
}

fn fits_description(case: &Case<'_>) -> Result<(), Refusal> {
    let (operation, call) = (case.operation, case.call);
    let Some(described) = &operation.described else { return Ok(()) };
    let by_params = || described.check_params(&call.params, operation.takes_unknown_fields());
    let fit = call.fit.clone().unwrap_or_else(by_params);
    fit.map_err(|reason| Refusal::malformed(reason).by_rule(&described.source))
}

pub(crate) fn one_reading(case: &Case<'_>) -> Result<(), Refusal> {
    let operation = case.operation;
    let sequences = case.caller.config().policy.sequences.iter();
    let read = [&operation.names]
        .into_iter()
        .chain(case.grants().map(|grant| &grant.names))
        .chain(sequences.filter(|rule| rule.ends_with(&operation.name)).map(|rule| &rule.names));
    let mut has_rules = operation.schema.is_some();
    for names in read {
        has_rules |= !names.is_empty();
        names.check(&case.call.params).map_err(|cause| Refusal::malformed(cause.to_string()))?;
    }
    match case.call.unread {
        Some(unread) if !operation.raw_body && (has_rules || unread.is_ambiguous) => {
            Err(Refusal::malformed(format!("the body is {}", unread.what)))
        }
        _ => Ok(()),
    }
}

fn no_dangerous_pattern(case: &Case<'_>) -> Result<(), Refusal> {
    let params = &case.call.params;
    let mut exempt = HashSet::default();
    for path in case.operation.free_text.iter().chain(sql_fields(case)) {
        let Ok(()) = path.visit::<Infallible>(params, &mut |found| {
            if let Found::Value(value) = found {
                exempt.insert(std::ptr::from_ref(value));
            }
            Ok(())
        });
    }
    let Some((mut place, danger)) = in_object(params, &exempt) else { return Ok(()) };
    place.reverse();
    let field = if place == [BODY_PARAM] { "the body".into() } else { place.join(".") };
    Err(Refusal::malformed(format!("{field} looks like {danger}")))
}

/// A field that a `sql` guard parses is meant to hold SQL, and is judged there.
fn sql_fields<'a>(case: &Case<'a>) -> impl Iterator<Item = &'a FieldPath> {
    let of = |guards: &'a Guards| {
        guards.iter().filter(|(_, guard)| guard.sql.is_some()).map(|(path, _)| path)
    };
    let granted = case.grants().take(1).flat_map(move |grant| of(&grant.guards));
    let in_every_grant = granted
        .filter(move |path| case.grants().all(|grant| of(&grant.guards).any(|p| p == *path)));
    of(&case.operation.guards).chain(in_every_grant)
}

/// The names that lead to a finding, innermost first.
type Finding<'a> = (Vec<&'a str>, Danger);

fn in_object<'a>(object: &'a Object, exempt: &HashSet<*const Value>) -> Option<Finding<'a>> {
    object.iter().find_map(|(name, value)| {
        let in_name = danger::in_name(name).map(|danger| (Vec::new(), danger));
        let (mut place, danger) = in_name.or_else(|| in_value(value, exempt))?;
        place.push(shown(name));
        Some((place, danger))
    })
}

fn in_value<'a>(value: &'a Value, exempt: &HashSet<*const Value>) -> Option<Finding<'a>> {
    let in_text = |text| danger::in_text(text).map(|danger| (Vec::new(), danger));
    match value {
        _ if exempt.contains(&std::ptr::from_ref(value)) => None,
        Value::String(text) | Value::Text(text) => in_text(text),
        Value::File(file) => in_text(&file.name),
        Value::List(items) => items.iter().find_map(|item| in_value(item, exempt)),
        Value::Object(object) => in_object(object, exempt),
        Value::Null | Value::Bool(_) | Value::Number(_) => None,
    }
}
