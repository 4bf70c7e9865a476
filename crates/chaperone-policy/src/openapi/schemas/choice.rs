//! `anyOf`, `oneOf` and `discriminator`: which branch a value takes, or was meant to take.

use chaperone_call::{Object, Value};

use super::check::{Checker, Fit};
use super::misfit::{Fault, Misfit, Step};
use super::{Choice, Id, Rule, Schema, scalar};

/// The schemas that turned out to apply to an object. The first is the one that was asked for.
pub(super) struct Applied<'a>(Vec<&'a Schema>);

impl<'a> Checker<'a> {
    pub(super) fn choose(&mut self, id: Id, schema: &'a Schema, value: &'a Value) -> Fit<'a> {
        match self.tagged(id, schema, value)? {
            Some(branch) => self.apply(branch, value),
            None => schema.choices.iter().try_for_each(|choice| self.any_branch(choice, value)),
        }
    }

    /// The branch that the value's discriminator names.
    fn tagged(&self, id: Id, schema: &'a Schema, value: &Value) -> Result<Option<Id>, Misfit<'a>> {
        let Some(tag) = &schema.tag else { return Ok(None) };
        let sent = value.as_object().and_then(|object| object.get(&tag.field)?.as_str());
        let Some(sent) = sent else { return Ok(None) };
        let is_chosen =
            |(_, branch): &(_, Id)| *branch != id && self.applying_here().contains(branch);
        match tag.branches.iter().find(|(name, _)| **name == *sent) {
            // The description asked for the child itself, and this is its parent.
            _ if tag.branches.iter().any(is_chosen) => Ok(None),
            Some((_, branch)) => Ok(Some(*branch).filter(|branch| *branch != id)),
            None if tag.is_complete => {
                Err(Misfit::from(Fault::UnknownTag(&tag.branches))
                    .under(Step::Described(&tag.field)))
            }
            None => Ok(None),
        }
    }

    fn any_branch(&mut self, choice: &'a Choice, value: &'a Value) -> Fit<'a> {
        let mut misfits = Vec::new();
        for branch in &choice.branches {
            match self.apply(*branch, value) {
                Ok(()) => return self.no_two_rivals(choice, value),
                Err(misfit) => misfits.push((*branch, misfit)),
            }
        }
        let ranks: Vec<_> = misfits.iter().map(|(id, it)| self.closeness(*id, it, value)).collect();
        let best = ranks.iter().max();
        let closest = misfits.iter().zip(&ranks).find(|(_, rank)| Some(*rank) == best);
        let Some(((_, closest), _)) = closest else { return Ok(()) };
        let mut closest = closest.clone();
        for ((_, other), rank) in misfits.iter().zip(&ranks) {
            if Some(rank) == best || matches!(other.fault, Fault::Unlisted(_)) {
                closest.widen(other);
            }
        }
        if let Fault::Unlisted(schemas) = &mut closest.fault {
            let mut seen = foldhash::HashSet::default();
            schemas.retain(|schema| seen.insert(std::ptr::from_ref(*schema)));
        }
        Err(closest)
    }

    fn no_two_rivals(&mut self, choice: &'a Choice, value: &'a Value) -> Fit<'a> {
        let Value::Object(object) = value else { return Ok(()) };
        let sent = choice.rivals.iter().filter(|(field, _)| object.get(field).is_some());
        if sent.clone().nth(1).is_none() {
            return Ok(());
        }
        let mut fitting = sent.filter(|(_, branch)| self.apply(*branch, value).is_ok());
        match (fitting.next(), fitting.next()) {
            (Some((one, _)), Some((other, _))) => Err(Fault::Both(one, other).into()),
            _ => Ok(()),
        }
    }

    /// How likely the value was meant for this branch, so that the reason speaks of the right one.
    fn closeness(
        &mut self,
        id: Id,
        misfit: &Misfit<'_>,
        value: &Value,
    ) -> (bool, isize, usize, bool) {
        let is_of_kind = !(misfit.path.is_empty() && matches!(misfit.fault, Fault::Kind(_)));
        let sample = match value {
            Value::List(items) if is_of_kind => {
                items.first().map(|first| (first, self.schemas.view(id).items()))
            }
            Value::Object(_) if is_of_kind => Some((value, self.schemas.view(id))),
            _ => None,
        };
        let mut score = 0;
        if let Some((Value::Object(object), view)) = sample {
            self.steps += view.parts.len() * object.len();
            for (name, field) in object.iter().filter(|(name, _)| view.has_field(name)) {
                let own = view.field(name);
                let is_listed = own.allowed().any(|literal| scalar::equals(field, literal));
                score += match own.allowed().take(2).count() {
                    _ if is_listed => 8,
                    1 if !own.takes_any_string() => -8,
                    _ => 2,
                };
            }
        }
        (is_of_kind, score, misfit.path.len(), !matches!(misfit.fault, Fault::Missing(_)))
    }

    pub(super) fn no_unknown_field(
        &mut self,
        id: Id,
        value: &'a Value,
        object: &'a Object,
    ) -> Fit<'a> {
        let applied = self.applied(id, value);
        if applied.0.iter().all(|schema| schema.fields.is_empty()) {
            return Ok(());
        }
        let is_known = |name: &str| {
            applied.evaluates(name)
                || applied.0.iter().any(|schema| {
                    schema.required.iter().any(|own| **own == *name)
                        || schema.tag.as_ref().is_some_and(|tag| *tag.field == *name)
                        || has_unevaluated(schema)
                })
        };
        let Some((name, _)) = object.iter().find(|(name, _)| !is_known(name)) else {
            return Ok(());
        };
        // It may be the field of a branch that failed, and then that failure is the cause.
        let branches =
            applied.0.iter().flat_map(|schema| &schema.choices).flat_map(|it| &it.branches);
        let schemas = self.schemas;
        for branch in branches.filter(|branch| schemas.view(**branch).has_field(name)) {
            if let Err(misfit) = self.apply(*branch, value)
                && misfit.path.last() == Some(&Step::Described(name))
            {
                return Err(misfit);
            }
        }
        Err(Misfit::from(Fault::Unknown).under(Step::Sent(name)))
    }

    pub(super) fn applied(&mut self, id: Id, value: &'a Value) -> Applied<'a> {
        let (mut open, mut seen) = (vec![id], Vec::new());
        while let Some(id) = open.pop() {
            if seen.contains(&id) {
                continue;
            }
            seen.push(id);
            let schema = self.schemas.get(id);
            open.extend(&schema.all);
            match self.tagged(id, schema, value) {
                Ok(Some(branch)) if self.apply(branch, value).is_ok() => open.push(branch),
                _ => {
                    let branches = schema.choices.iter().flat_map(|choice| &choice.branches);
                    open.extend(branches.filter(|branch| self.apply(**branch, value).is_ok()));
                }
            }
            for rule in &schema.rules {
                let has = |name| value.as_object().is_some_and(|object| object.get(name).is_some());
                match rule {
                    Rule::If { test, then, .. } if self.apply(*test, value).is_ok() => {
                        open.extend([test, then]);
                    }
                    Rule::If { otherwise, .. } => open.push(*otherwise),
                    Rule::IfPresent(name, schema) if has(name) => open.push(*schema),
                    _ => {}
                }
            }
        }
        Applied(seen.into_iter().map(|id| self.schemas.get(id)).collect())
    }
}

impl Applied<'_> {
    /// In the sense of `unevaluatedProperties`.
    pub fn evaluates(&self, name: &str) -> bool {
        self.0.iter().enumerate().any(|(index, schema)| {
            schema.field(name).is_some()
                || schema.other_fields.is_some()
                || schema.fields_like(name).next().is_some()
                || (index > 0 && has_unevaluated(schema))
        })
    }
}

fn has_unevaluated(schema: &Schema) -> bool {
    schema.rules.iter().any(|rule| matches!(rule, Rule::UnevaluatedFields(_)))
}
