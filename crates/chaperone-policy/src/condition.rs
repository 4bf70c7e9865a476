//! Conditions over a call's params, in CEL.

mod compared;
mod functions;
mod reads;

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use cel::common::ast::{Expr, LiteralValue};
use cel::{Context, Program};
use chaperone_call::{Number, Params, Value};

use crate::Names;
use compared::Compared;
use reads::Reads;

/// Each one doubles the readings to try.
const MAX_UNTYPED_FIELDS: usize = 6;
/// CEL has no cost limit, so its input has one.
const MAX_VALUES: usize = 2_000;
const MAX_TEXT_BYTES: usize = 4096;

static FUNCTIONS: LazyLock<Arc<cel::Env>> = LazyLock::new(|| Arc::new(cel::Env::stdlib()));

#[derive(Debug)]
pub struct Condition {
    text: String,
    program: Program,
    /// The paths under `params` that it reads. An empty one stands for `params` as a whole.
    paths: Vec<Vec<String>>,
    compared: Compared,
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
        let fits = self.compared.fits(params);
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
                Ok(cel::Value::Bool(false)) if fits => outcome = Some(false),
                _ => {}
            }
        }
        outcome
    }

    /// Whether it holds without reading any param, as `true` does.
    pub fn always_holds(&self) -> bool {
        self.paths.is_empty() && self.holds(&Params::default()) != Some(false)
    }

    /// Whether it is false without reading any param.
    pub(crate) fn never_holds(&self) -> bool {
        self.paths.is_empty() && self.holds(&Params::default()) == Some(false)
    }

    /// The top-level params that it reads.
    pub(crate) fn fields(&self) -> impl Iterator<Item = &str> {
        self.paths.iter().filter_map(|path| Some(path.first()?.as_str()))
    }

    /// The field and the least value that it holds for, if it is only `params.field > number`.
    pub(crate) fn floor(&self) -> Option<(String, f64)> {
        let Expr::Call(call) = &self.program.expression().expr else { return None };
        let ([left, right], [path]) = (call.args.as_slice(), self.paths.as_slice()) else {
            return None;
        };
        let bound = match (&left.expr, &right.expr) {
            (Expr::Select(_), Expr::Literal(LiteralValue::Int(whole))) => *whole.inner() as f64,
            (Expr::Select(_), Expr::Literal(LiteralValue::Double(number))) => *number.inner(),
            _ => return None,
        };
        match call.func_name.as_str() {
            "_>_" => Some((path.join("."), bound.next_up())),
            "_>=_" => Some((path.join("."), bound)),
            _ => None,
        }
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

impl FromStr for Condition {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(format!("a condition has at most {MAX_TEXT_BYTES} bytes"));
        }
        // The parser recurses with large frames, and an overflow in a reload would end the proxy.
        let parser = std::thread::Builder::new().stack_size((32 << 20) + text.len() * (48 << 10));
        std::thread::scope(|scope| {
            let parsed = parser.spawn_scoped(scope, || parse(text)).ok()?;
            parsed.join().ok()
        })
        .unwrap_or_else(|| Err("this condition could not be parsed".into()))
    }
}

fn parse(text: &str) -> Result<Condition, String> {
    let program = Program::compile(text).map_err(|errors| {
        let cause = errors.errors.first().map_or("", |error| error.msg.as_str());
        format!("this is not valid CEL ({cause}); write it like params.amount > 1000")
    })?;
    let mut reads = Reads::default();
    reads.all(program.expression())?;
    Ok(Condition { text: text.into(), program, paths: reads.paths, compared: reads.compared })
}

crate::units::deserialize_from_text!(Condition);

#[cfg(test)]
mod tests;
