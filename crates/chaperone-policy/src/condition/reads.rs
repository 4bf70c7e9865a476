//! What an expression reads of the params, and what it takes them for.

use cel::IdedExpr;
use cel::common::ast::{CallExpr, EntryExpr, Expr, LiteralValue};

use super::compared::Compared;

/// Evaluation recurses, on the stack of a thread that serves calls.
const MAX_DEPTH: usize = 24;

/// Finds the params that an expression reads, also through the variables of `exists` and its kin.
#[derive(Default)]
pub(super) struct Reads {
    variables: Vec<(String, Option<Vec<String>>)>,
    depth: usize,
    pub paths: Vec<Vec<String>>,
    pub compared: Compared,
}

impl Reads {
    pub fn all(&mut self, node: &IdedExpr) -> Result<(), String> {
        let path = self.path(node)?;
        self.paths.extend(path);
        Ok(())
    }

    /// The path that `node` itself stands for. What it reads besides is recorded on the way.
    fn path(&mut self, node: &IdedExpr) -> Result<Option<Vec<String>>, String> {
        if self.depth == MAX_DEPTH {
            return Err(format!("this condition is nested more than {MAX_DEPTH} levels deep"));
        }
        if let Expr::Call(call) = &node.expr {
            super::functions::check(call)?;
            self.note_comparison(call);
        }
        self.depth += 1;
        let path = self.descend(node);
        self.depth -= 1;
        path
    }

    fn descend(&mut self, node: &IdedExpr) -> Result<Option<Vec<String>>, String> {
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
            Expr::Struct(_) => return Err("a condition cannot build a message".into()),
            Expr::Literal(_) | Expr::Unspecified => {}
        }
        Ok(None)
    }

    fn note_comparison(&mut self, call: &CallExpr) {
        let ("_==_" | "_!=_" | "@in", [left, right]) = (call.func_name.as_str(), &call.args[..])
        else {
            return;
        };
        let (field, others) = match (call.func_name.as_str(), &right.expr) {
            ("@in", Expr::List(list)) => (self.field(left), &list.elements[..]),
            ("@in", _) => return,
            (_, Expr::Literal(_)) => (self.field(left), std::slice::from_ref(right)),
            _ => (self.field(right), std::slice::from_ref(left)),
        };
        for other in others {
            if let (Some(field), Expr::Literal(literal)) = (&field, &other.expr) {
                self.compared.add(field, literal);
            }
        }
    }

    /// The path of a field that is written with dots, as `params.payee.iban` and `item.price` are.
    fn field(&self, mut node: &IdedExpr) -> Option<Vec<String>> {
        let mut names = Vec::new();
        while let Expr::Select(select) = &node.expr
            && !select.test
        {
            names.push(select.field.clone());
            node = &select.operand;
        }
        let Expr::Ident(variable) = &node.expr else { return None };
        let start = self.variable(variable).ok()?.filter(|_| !names.is_empty())?;
        Some(start.into_iter().chain(names.into_iter().rev()).collect())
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
