//! `parameter_guards`: each value is within the limits of the operation and of one grant.

use chaperone_call::{Control, FieldPath, Found, Number, Params, Refusal, Value};
use chaperone_detect::{folders, hosts, sql};
use chaperone_policy::{Guard, Guards, Literal, Located};
use rust_decimal::Decimal;

use crate::case::Case;

pub(crate) fn check(case: &mut Case<'_>) -> Result<(), Refusal> {
    let params = &case.call.params;
    all(&case.operation.guards, params)?;
    let mut first_refusal = None;
    for grant in case.grants() {
        match all(&grant.guards, params) {
            Ok(()) => {
                case.grant = Some(&grant.source);
                case.checks.pass(Control::ParameterGuards, "every guard holds");
                return Ok(());
            }
            Err(refusal) => _ = first_refusal.get_or_insert(refusal),
        }
    }
    Err(first_refusal.unwrap_or_else(|| Refusal::new(Control::AgentIdentity, "there is no grant")))
}

fn all(guards: &Guards, params: &Params) -> Result<(), Refusal> {
    guards.iter().try_for_each(|(path, guard)| holds(path, guard, params))
}

/// Only the guards on the fields that `params` has, for a call that is not known in full.
pub(crate) fn those_given(guards: &Guards, params: &Params) -> Result<(), Refusal> {
    let is_given =
        |path: &FieldPath| path.names().next().and_then(|name| params.get(name)).is_some();
    let mut given = guards.iter().filter(|(path, _)| is_given(path));
    given.try_for_each(|(path, guard)| holds(path, guard, params))
}

fn holds(path: &FieldPath, guard: &Located<Guard>, params: &Params) -> Result<(), Refusal> {
    path.visit(params, &mut |found| one(guard, found)).map_err(|cause| {
        Refusal::new(Control::ParameterGuards, format!("{path} {cause}")).by_rule(&guard.source)
    })
}

/// The error completes a sentence that starts with the field's name.
fn one(guard: &Guard, found: Found<'_>) -> Result<(), String> {
    let value = match found {
        Found::Absent | Found::Value(Value::Null) if guard.required => {
            return Err("is required".into());
        }
        Found::Absent => return Ok(()),
        Found::Blocked(outer) => return Err(format!("cannot be judged inside {}", outer.kind())),
        Found::Value(value) => value,
    };
    if guard.min.is_some() || guard.max.is_some() {
        in_range(value, guard.min, guard.max)?;
    }
    if let Some(allowed) = &guard.allowed
        && !allowed.iter().any(|literal| equals(value, literal))
    {
        return Err(format!("must be one of: {}", listed(allowed)));
    }
    if let Some(limit) = guard.max_length
        && text(value)?.chars().nth(limit).is_some()
    {
        return Err(format!("is longer than the maximum of {limit} characters"));
    }
    if let Some(pattern) = &guard.pattern
        && !pattern.is_match(text(value)?)
    {
        return Err(format!("does not match the pattern {pattern}"));
    }
    if let Some(allowed) = &guard.within
        && !each_text(value, |path| folders::within(path, allowed))?
    {
        return Err(format!("is not within: {}", listed(allowed)));
    }
    if let Some(allowed) = &guard.hosts
        && !each_text(value, |address| hosts::allows(address, allowed))?
    {
        return Err(format!("is not an address at: {}", listed(allowed)));
    }
    if guard.sql.is_some() {
        sql::read_only(text(value)?).map_err(|error| error.to_string())?;
    }
    guard.max_rows.map_or(Ok(()), |limit| few_enough_rows(value, limit))
}

fn in_range(value: &Value, min: Option<Decimal>, max: Option<Decimal>) -> Result<(), String> {
    let (number, exact) = exact(value)?;
    // A long number could be an account's, and a reason goes into the audit log.
    let digits = number.as_str().bytes().filter(u8::is_ascii_digit).count();
    let shown = || if digits <= 8 { format!("{number} ") } else { String::new() };
    match (min, max) {
        (Some(min), _) if exact < min => Err(format!("{}is below the minimum of {min}", shown())),
        (_, Some(max)) if exact > max => Err(format!("{}is above the maximum of {max}", shown())),
        _ => Ok(()),
    }
}

/// A count, the items of a list, or the LIMIT of a query.
fn few_enough_rows(value: &Value, limit: u64) -> Result<(), String> {
    let rows = match (value, value.as_number()) {
        // A repeated query name is not a list of rows.
        (Value::List(items), _) if !items.iter().any(|item| matches!(item, Value::Text(_))) => {
            items.len().into()
        }
        (Value::String(query) | Value::Text(query), None) => match sql::row_limit(query) {
            Ok(Some(rows)) => rows.into(),
            Ok(None) => return Err(format!("needs a LIMIT of at most {limit} rows")),
            Err(_) => return Err("must be a number of rows, or a query with a LIMIT".into()),
        },
        // To many backends, zero or less means every row.
        _ => Some(exact(value)?.1)
            .filter(|rows| rows.is_integer() && *rows > Decimal::ZERO)
            .ok_or("must be a whole number of rows, 1 or more")?,
    };
    if rows > limit.into() {
        return Err(format!("asks for more than the maximum of {limit} rows"));
    }
    Ok(())
}

fn exact(value: &Value) -> Result<(Number, Decimal), String> {
    let number =
        value.as_number().ok_or_else(|| format!("must be a number, not {}", value.kind()))?;
    let exact = number.decimal().ok_or("has too many digits to be compared exactly")?;
    Ok((number, exact))
}

fn text(value: &Value) -> Result<&str, String> {
    value.as_str().ok_or_else(|| format!("must be a string, not {}", value.kind()))
}

fn each_text(value: &Value, passes: impl Fn(&str) -> bool) -> Result<bool, String> {
    match value {
        Value::List(items) => {
            items.iter().try_fold(true, |all, item| Ok(all && passes(text(item)?)))
        }
        single => Ok(passes(text(single)?)),
    }
}

pub(crate) fn equals(value: &Value, literal: &Literal) -> bool {
    match literal {
        Literal::Null => *value == Value::Null,
        Literal::Bool(flag) => value.as_bool() == Some(*flag),
        Literal::Number(number) => value.as_number().and_then(|n| n.decimal()) == Some(*number),
        Literal::Text(text) => value.as_str() == Some(text),
    }
}

fn listed(items: &[impl ToString]) -> String {
    let shown: Vec<_> = items.iter().take(10).map(ToString::to_string).collect();
    shown.join(", ") + if items.len() > shown.len() { ", ..." } else { "" }
}
