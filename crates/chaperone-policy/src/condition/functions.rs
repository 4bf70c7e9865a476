//! CEL looks a function up only when it is called, so a misspelt one would fail every call.

use cel::common::ast::CallExpr;
use cel::{Context, ExecutionError, Program};

use super::FUNCTIONS;
use crate::problem::suggest;

const USUAL: &str = "size contains startsWith endsWith matches int double string has all exists \
                     exists_one filter map";

pub(super) fn check(call: &CallExpr) -> Result<(), String> {
    let name = &call.func_name;
    // Operators are calls too, under names such as `_>_`.
    if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Ok(());
    }
    let target = if call.target.is_some() { "''." } else { "" };
    let is_known = Program::compile(&format!("{target}{name}()")).is_ok_and(|probe| {
        let outcome = probe.execute(&Context::with_env(FUNCTIONS.clone()));
        !matches!(outcome, Err(ExecutionError::UndeclaredReference(_)))
    });
    match is_known {
        true => Ok(()),
        false if USUAL.split(' ').any(|usual| usual == name) => Err(format!(
            "`{name}` is not called like this; write it like params.to.endsWith(\"x\"), \
             int(params.n) or params.items.all(i, i > 0)"
        )),
        false => Err(format!("there is no function `{name}`; {}", suggest(name, USUAL.split(' ')))),
    }
}
