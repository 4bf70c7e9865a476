//! `${NAME}` and `${NAME:-default}`, filled after parsing so that they cannot change structure.

use super::{Kind, Node};
use crate::Problem;

/// Looks a variable up. It is the environment, except in tests.
pub(crate) type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(super) fn fill(node: &mut Node, variables: Variables<'_>) -> Result<(), Problem> {
    match &mut node.kind {
        Kind::Scalar(scalar) if scalar.text.contains("${") => {
            scalar.text = expand(&scalar.text, variables)
                .map_err(|message| Problem::new(&node.source, message))?;
            scalar.from_variable = true;
            Ok(())
        }
        Kind::Scalar(_) => Ok(()),
        Kind::List(items) => items.iter_mut().try_for_each(|item| fill(item, variables)),
        Kind::Map(entries) => entries.iter_mut().try_for_each(|(_, value)| fill(value, variables)),
    }
}

pub(super) fn expand(text: &str, variables: Variables<'_>) -> Result<String, String> {
    const FORM: &str = "write a variable as ${NAME} or ${NAME:-default}, and a literal ${ as $${";
    let mut filled = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        filled.push_str(before);
        if before.ends_with('$') {
            filled.push('{');
            rest = after;
            continue;
        }
        let (inside, after) = after.split_once('}').ok_or(FORM)?;
        let (name, default) = match inside.split_once(":-") {
            Some((name, default)) => (name, Some(default)),
            None => (inside, None),
        };
        let plain = name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_');
        if name.is_empty() || !plain || inside.contains("${") {
            return Err(FORM.into());
        }
        match (variables(name), default) {
            (Some(value), Some(default)) if value.is_empty() => filled.push_str(default),
            (Some(value), _) => filled.push_str(&value),
            (None, Some(default)) => filled.push_str(default),
            (None, None) => {
                return Err(format!(
                    "the variable {name} is not set; export it, or write ${{{name}:-default}}"
                ));
            }
        }
        rest = after;
    }
    Ok(filled + rest)
}
