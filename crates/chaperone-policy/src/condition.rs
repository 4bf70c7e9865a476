//! Conditions over a call's params, in CEL.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use cel::common::ast::{EntryExpr, Expr, LiteralValue};
use cel::{Context, IdedExpr, Program};
use chaperone_call::{Number, Params, Value};

use crate::Names;

/// Each one doubles the readings to try.
const MAX_UNTYPED_FIELDS: usize = 6;
/// CEL has no cost limit, so its input has one.
const MAX_VALUES: usize = 2_000;

static FUNCTIONS: LazyLock<Arc<cel::Env>> = LazyLock::new(|| Arc::new(cel::Env::stdlib()));

#[derive(Debug)]
pub struct Condition {
    text: String,
    program: Program,
    /// The paths under `params` that it reads. An empty one stands for `params` as a whole.
    paths: Vec<Vec<String>>,
}

impl Condition {
    pub fn text(&self) -> &str {
        &self.text
    }

    /// `None` when it cannot be decided, which counts against the call.
    ///
    /// Text from a path, query or form may mean a string, a number or a boolean. The condition
    /// holds if it does under any of those readings.
    pub fn holds(&self, params: &Params) -> Option<bool> {
        let is_read = |name: &str| self.paths.iter().any(|p| p.first().is_none_or(|n| n == name));
        let fields: Vec<_> = params.iter().filter(|(name, _)| is_read(name)).collect();
        let untyped: Vec<_> = fields.iter().filter(|(_, value)| is_untyped(value)).collect();
        if untyped.len() > MAX_UNTYPED_FIELDS || fields.iter().any(|(_, v)| is_odd_number(v)) {
            return None;
        }
        let mut outcome = None;
        for reading in 0..1_usize << untyped.len() {
            let mut allowance = MAX_VALUES;
            let mut map = HashMap::new();
            for (name, value) in &fields {
                let bit = untyped.iter().position(|(other, _)| other == name);
                let typed = bit.is_some_and(|bit| reading >> bit & 1 == 1);
                map.insert(*name, to_cel(value, typed, &mut allowance)?);
            }
            let mut context = Context::with_env(FUNCTIONS.clone());
            context.add_variable_from_value("params", map);
            match self.program.execute(&context) {
                Ok(cel::Value::Bool(true)) => return Some(true),
                Ok(cel::Value::Bool(false)) => outcome = Some(false),
                _ => {}
            }
        }
        outcome
    }

    /// Whether it holds without reading any param, as `true` does.
    pub fn always_holds(&self) -> bool {
        self.paths.is_empty() && self.holds(&Params::default()) != Some(false)
    }

    pub(crate) fn add_names(&self, names: &mut Names) {
        for path in &self.paths {
            names.add(path.iter().map(String::as_str));
        }
    }
}

fn is_untyped(value: &Value) -> bool {
    match value {
        Value::Text(text) => Number::from_text(text).is_some() || boolean(text).is_some(),
        Value::List(items) => items.iter().any(is_untyped),
        _ => false,
    }
}

/// Text such as `5e3` or `+5`, which is a number to some backends and has no numeric reading here.
fn is_odd_number(value: &Value) -> bool {
    matches!(value, Value::Text(text) if !is_untyped(value)
        && text.trim().replace('_', "").parse::<f64>().is_ok())
}

fn boolean(text: &str) -> Option<bool> {
    ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(text)).map(|at| at == 1)
}

fn to_cel(value: &Value, typed: bool, allowance: &mut usize) -> Option<cel::Value> {
    *allowance = allowance.checked_sub(1)?;
    let number = |number: &Number| match number.as_str().parse() {
        Ok(whole) => Some(cel::Value::Int(whole)),
        Err(_) => number.exact_f64().map(cel::Value::Float),
    };
    Some(match value {
        Value::Null => cel::Value::Null,
        Value::Bool(flag) => cel::Value::Bool(*flag),
        Value::Number(digits) => number(digits)?,
        Value::Text(text) if typed && is_untyped(value) => match value.as_number() {
            Some(digits) => number(&digits)?,
            None => cel::Value::Bool(boolean(text)?),
        },
        Value::String(text) | Value::Text(text) => text.as_str().into(),
        Value::List(items) => {
            let items = items.iter().map(|item| to_cel(item, typed, allowance));
            items.collect::<Option<Vec<_>>>()?.into()
        }
        Value::Object(fields) => {
            let fields = fields.iter().map(|(k, v)| Some((k, to_cel(v, typed, allowance)?)));
            fields.collect::<Option<HashMap<_, _>>>()?.into()
        }
        Value::File(_) => return None,
    })
}

/// Finds the params that an expression reads, also through the variables of `exists` and its kin.
#[derive(Default)]
struct Reads {
    variables: Vec<(String, Option<Vec<String>>)>,
    paths: Vec<Vec<String>>,
}

impl Reads {
    fn all(&mut self, node: &IdedExpr) -> Result<(), String> {
        let path = self.path(node)?;
        self.paths.extend(path);
        Ok(())
    }

    /// The path that `node` itself stands for. What it reads besides is recorded on the way.
    fn path(&mut self, node: &IdedExpr) -> Result<Option<Vec<String>>, String> {
        let below = |path: Option<Vec<String>>, name: &str| {
            path.map(|path| path.into_iter().chain([name.to_owned()]).collect())
        };
        match &node.expr {
            Expr::Ident(name) => return self.variable(name),
            Expr::Select(select) => return Ok(below(self.path(&select.operand)?, &select.field)),
            Expr::Call(call) => match (call.func_name.as_str(), call.args.as_slice()) {
                ("_[_]", [of, key]) | ("@in", [key, of]) => match &key.expr {
                    Expr::Literal(LiteralValue::String(name)) => {
                        let path = self.path(of)?;
                        self.paths.extend(path.clone().filter(|path| !path.is_empty()));
                        return Ok(below(path, name.inner()));
                    }
                    _ => return self.all(key).and_then(|()| self.path(of)),
                },
                _ => call
                    .target
                    .as_deref()
                    .into_iter()
                    .chain(&call.args)
                    .try_for_each(|n| self.all(n))?,
            },
            Expr::Comprehension(each) => {
                let range = self.path(&each.iter_range)?;
                self.paths.extend(range.clone());
                let outer = self.variables.len();
                let items = [&each.iter_var].into_iter().chain(&each.iter_var2);
                self.variables.extend(items.map(|name| (name.clone(), range.clone())));
                self.variables.push((each.accu_var.clone(), None));
                [&each.loop_cond, &each.loop_step].into_iter().try_for_each(|n| self.all(n))?;
                self.variables.truncate(outer);
                // What `filter` gives back are items of the range.
                return Ok(range);
            }
            Expr::List(list) => list.elements.iter().try_for_each(|item| self.all(item))?,
            Expr::Map(map) => {
                for entry in &map.entries {
                    if let EntryExpr::MapEntry(entry) = &entry.expr {
                        self.all(&entry.key).and_then(|()| self.all(&entry.value))?;
                    }
                }
            }
            Expr::Literal(_) | Expr::Struct(_) | Expr::Unspecified => {}
        }
        Ok(None)
    }

    fn variable(&self, name: &str) -> Result<Option<Vec<String>>, String> {
        match (self.variables.iter().rfind(|(bound, _)| bound == name), name) {
            (Some((_, path)), _) => Ok(path.clone()),
            (None, "params") => Ok(Some(Vec::new())),
            (None, "bool" | "double" | "int" | "list" | "map" | "null_type" | "string") => Ok(None),
            (None, _) => Err(format!("`{name}` is not known; did you mean `params.{name}`?")),
        }
    }
}

impl FromStr for Condition {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let program = Program::compile(text).map_err(|errors| {
            let cause = errors.errors.first().map_or("", |error| error.msg.as_str());
            format!("this is not valid CEL ({cause}); write it like params.amount > 1000")
        })?;
        let mut reads = Reads::default();
        reads.all(program.expression())?;
        Ok(Self { text: text.into(), program, paths: reads.paths })
    }
}

crate::units::deserialize_from_text!(Condition);

#[cfg(test)]
mod tests;
