//! Whether a value fits a schema.

use chaperone_call::{Object, Value};
use foldhash::HashMap;

use super::misfit::{Fault, Misfit, Step};
use super::read::{Read, holds, read};
use super::{Id, Rule, Schema, Schemas, View, scalar};

/// Branches that recurse would take exponential time, so past this many steps results are kept.
const STEPS_UNKEPT: usize = 10_000;
const MAX_KEPT: usize = 200_000;
const MAX_STEPS: usize = 20_000_000;
const MAX_DEPTH: usize = 320;

pub(super) type Fit<'a> = Result<(), Misfit<'a>>;

pub(crate) struct Checker<'a> {
    pub(super) schemas: &'a Schemas,
    /// Lets through unknown fields at the top, and read-only ones.
    is_lenient: bool,
    /// The schemas being applied, outermost first. Those from `base` on have the same value.
    applying: Vec<Id>,
    base: usize,
    pub(super) steps: usize,
    kept: HashMap<(Id, *const Value), Fit<'a>>,
}

impl<'a> Checker<'a> {
    pub fn new(schemas: &'a Schemas, is_lenient: bool) -> Self {
        let (applying, kept) = Default::default();
        Self { schemas, is_lenient, applying, base: 0, steps: 0, kept }
    }

    pub fn parameter(mut self, name: &str, id: Id, value: &'a Value) -> Result<(), String> {
        let fit = self.inside(id, value);
        self.conclude(name, fit)
    }

    /// As for any operation, unknown fields are refused at the top, unless none is named there.
    pub fn body(mut self, id: Id, value: &'a Value) -> Result<(), String> {
        let fit = self.inside(id, value).and_then(|()| match value {
            Value::Object(object) if !self.is_lenient => self.no_unknown_field(id, value, object),
            _ => Ok(()),
        });
        self.conclude("", fit)
    }

    fn conclude(&self, name: &str, fit: Fit<'a>) -> Result<(), String> {
        // Under a `not`, giving up would otherwise count as a pass.
        if self.steps > MAX_STEPS {
            let name = if name.is_empty() { "the body" } else { name };
            return Err(format!("{name} is too intricate to be checked against its schema"));
        }
        fit.map_err(|misfit| misfit.reason(name))
    }

    /// For a value that no schema is being applied to yet.
    fn inside(&mut self, id: Id, value: &'a Value) -> Fit<'a> {
        let is_kept =
            self.steps > STEPS_UNKEPT && matches!(value, Value::List(_) | Value::Object(_));
        let key = (id, std::ptr::from_ref(value));
        if is_kept && let Some(fit) = self.kept.get(&key) {
            return fit.clone();
        }
        let outer = std::mem::replace(&mut self.base, self.applying.len());
        let fit = self.apply(id, value);
        self.base = outer;
        if is_kept {
            if self.kept.len() == MAX_KEPT {
                self.kept.clear();
            }
            self.kept.insert(key, fit.clone());
        }
        fit
    }

    pub(super) fn applying_here(&self) -> &[Id] {
        self.applying.get(self.base..).unwrap_or_default()
    }

    pub(super) fn apply(&mut self, id: Id, value: &'a Value) -> Fit<'a> {
        let schema = self.schemas.get(id);
        self.steps += if self.applying.len() < MAX_DEPTH { 1 } else { MAX_STEPS };
        if id == Id::NEVER || self.steps > MAX_STEPS {
            return Err(Fault::Forbidden.into());
        }
        if id == Id::ANY || (schema.nullable && *value == Value::Null) {
            return Ok(());
        }
        if self.applying_here().contains(&id) {
            // A child that extends its parent is being checked already. A union that only lists
            // itself offers nothing new.
            let mut ring = self.applying_here().iter().skip_while(|outer| **outer != id);
            let extends = ring.any(|id| !self.schemas.get(*id).all.is_empty());
            return if extends {
                Ok(())
            } else {
                Err(Fault::Kind(self.schemas.view(id).kinds()).into())
            };
        }
        self.applying.push(id);
        let fit = self.keywords(id, schema, value);
        self.applying.pop();
        fit
    }

    fn keywords(&mut self, id: Id, schema: &'a Schema, value: &'a Value) -> Fit<'a> {
        let read = read(schema.kinds, value).ok_or(Fault::Kind(schema.kinds))?;
        if let Some(allowed) = &schema.allowed {
            self.steps += allowed.len() / 16;
            if !allowed.iter().any(|literal| scalar::equals(value, literal)) {
                return Err(Fault::Unlisted(vec![schema]).into());
            }
        }
        match read {
            Read::Object(object) => self.fields(schema, object)?,
            Read::List(items) => self.items(schema, items)?,
            _ => {}
        }
        schema.all.iter().try_for_each(|part| self.apply(*part, value))?;
        self.choose(id, schema, value)?;
        // Digits in a query are a string too, unless the schema has a type that says otherwise.
        let as_text = value
            .as_str()
            .filter(|_| schema.kinds.is_empty() && matches!(read, Read::Number(_)))
            .map(Read::String);
        for rule in &schema.rules {
            if !holds(rule, &read)?
                || !as_text.as_ref().map_or(Ok(true), |text| holds(rule, text))?
            {
                return Err(Fault::Breaks(rule, schema).into());
            }
            self.subschemas(id, rule, &read, value)?;
        }
        Ok(())
    }

    fn fields(&mut self, schema: &'a Schema, object: &'a Object) -> Fit<'a> {
        self.steps += object.len() * (1 + schema.required.len()) / 4;
        // A constant tells the branches of a union apart, so it is the first thing to report.
        for (name, id) in &schema.fields {
            let is_constant =
                self.schemas.get(*id).allowed.as_ref().is_some_and(|all| all.len() == 1);
            if is_constant && let Some(value) = object.get(name) {
                self.inside(*id, value).map_err(|misfit| misfit.under(Step::Described(name)))?;
            }
        }
        let mut missing = schema.required.iter().filter(|name| object.get(name).is_none());
        if let Some(name) = missing.find(|name| !self.is_read_only_here(name)) {
            return Err(Fault::Missing(vec![name]).into());
        }
        object.iter().try_for_each(|(name, value)| {
            let own = schema.field(name);
            let step = own.map_or(Step::Sent(name), |(name, _)| Step::Described(name));
            self.field(schema, own.map(|(_, id)| id), name, value).map_err(|it| it.under(step))
        })
    }

    fn field(&mut self, of: &'a Schema, own: Option<Id>, name: &str, value: &'a Value) -> Fit<'a> {
        if own.is_some_and(|id| self.schemas.get(id).read_only) && !self.is_lenient {
            return Err(Fault::ReadOnly.into());
        }
        let mut described = own.into_iter().chain(of.fields_like(name)).peekable();
        match (described.peek(), of.other_fields) {
            (None, Some(Id::NEVER)) if self.is_lenient && self.base == 0 => Ok(()),
            (None, Some(Id::NEVER)) => Err(Fault::Unknown.into()),
            (None, Some(id)) => self.inside(id, value),
            _ => described.try_for_each(|id| self.inside(id, value)),
        }
    }

    /// One part of an `allOf` may require what another marks as read-only.
    fn is_read_only_here(&self, name: &str) -> bool {
        let mut parts =
            self.applying_here().iter().flat_map(|id| View::certain(self.schemas, *id).parts);
        parts.any(|part| part.field(name).is_some_and(|(_, id)| self.schemas.get(id).read_only))
    }

    fn items(&mut self, schema: &'a Schema, items: &'a [Value]) -> Fit<'a> {
        let ids = schema.first_items.iter().copied().chain(schema.items.into_iter().cycle());
        ids.zip(items).enumerate().try_for_each(|(index, (id, item))| {
            self.inside(id, item).map_err(|misfit| misfit.under(Step::Item(index)))
        })
    }

    /// The rules that apply further schemas.
    fn subschemas(&mut self, id: Id, rule: &'a Rule, read: &Read<'a>, value: &'a Value) -> Fit<'a> {
        let broken = Misfit::from(Fault::Breaks(rule, self.schemas.get(id)));
        match (rule, read) {
            (Rule::Contains { schema, least, most }, Read::List(items)) => {
                let count = items.iter().filter(|item| self.inside(*schema, item).is_ok()).count();
                if (least..=most).contains(&&count) { Ok(()) } else { Err(broken) }
            }
            (Rule::FieldNames(schema), Read::Object(object)) => {
                let is_wrong = |name: &&str| {
                    let name = Value::String((*name).into());
                    Checker::new(self.schemas, false).parameter("", *schema, &name).is_err()
                };
                let wrong = object.iter().map(|(name, _)| name).find(is_wrong);
                wrong.map_or(Ok(()), |name| Err(broken.under(Step::Sent(name))))
            }
            (Rule::UnevaluatedFields(schema), Read::Object(object)) => {
                let applied = self.applied(id, value);
                let mut rest = object.iter().filter(|(name, _)| !applied.evaluates(name));
                rest.try_for_each(|(name, field)| {
                    let fit = match *schema {
                        Id::NEVER => Err(Fault::Unknown.into()),
                        schema => self.inside(schema, field),
                    };
                    fit.map_err(|misfit| misfit.under(Step::Sent(name)))
                })
            }
            (Rule::IfPresent(name, schema), Read::Object(object)) if object.get(name).is_some() => {
                self.apply(*schema, value)
            }
            (Rule::If { test, then, otherwise }, _) => {
                let next = if self.apply(*test, value).is_ok() { then } else { otherwise };
                self.apply(*next, value)
            }
            (Rule::Not(schema), _) if self.apply(*schema, value).is_ok() => {
                match &*self.schemas.get(*schema).required {
                    [one] => Err(Misfit::from(Fault::Forbidden).under(Step::Described(one))),
                    [one, other] => Err(Fault::Both(one, other).into()),
                    _ => Err(broken),
                }
            }
            _ => Ok(()),
        }
    }
}
