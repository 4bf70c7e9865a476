//! Whether params fit a description when there is no request: in a dry run, a test, a replay or
//! at `/gateway/secure`. Each field is taken to stand where it is described.

use chaperone_call::{Object, Params, Value, shown};

use super::{Described, Media};
use crate::BODY_PARAM;
use crate::openapi::parameter::{Parameter, Place};
use crate::openapi::schemas::{Checker, Kinds};

impl Described {
    /// Headers and cookies are no params, so they are not asked for.
    pub fn check_params(&self, params: &Params, is_lenient: bool) -> Result<(), String> {
        let mut body = Object::default();
        let parameters = || self.parts.path.iter().chain(&self.parts.query);
        let bodies: Vec<_> = self.parts.media.iter().map(|media| self.view(media.schema)).collect();
        for parameter in parameters() {
            let name = parameter.name.as_str();
            let is_shared = bodies.iter().any(|body| body.has_field(name));
            let is_list = self.view(parameter.schema).kinds().has(Kinds::LIST);
            let (own, in_body) = match find(parameter, params) {
                // Two places gave two values.
                Some(Value::List(both)) if is_shared && !is_list && both.len() == 2 => {
                    (both.first(), both.last())
                }
                value if bodies.iter().any(|body| body.required().any(|it| it == name)) => {
                    (value, value)
                }
                value => (value, None),
            };
            self.check(parameter, own.map(|own| as_sent(parameter, own)).as_ref())?;
            if let Some(value) = in_body.filter(|_| body.get(name).is_none()) {
                body.push(name, value.clone());
            }
        }
        for (name, value) in
            params.iter().filter(|(name, _)| !parameters().any(|own| is_under(own, name)))
        {
            body.push(name, value.clone());
        }
        if body.is_empty() && !self.parts.needs_body {
            return Ok(());
        }
        let mut fits =
            self.parts.media.iter().map(|media| self.check_body(media, &body, is_lenient));
        match (fits.next(), body.iter().next()) {
            (Some(Err(_)), _) if fits.any(|fit| fit.is_ok()) => Ok(()),
            (Some(fit), _) => fit,
            (None, Some((name, _))) if !is_lenient => Err(format!("unknown field {}", shown(name))),
            (None, _) => Ok(()),
        }
    }

    fn check_body(&self, media: &Media, fields: &Object, is_lenient: bool) -> Result<(), String> {
        let check =
            |value: &Value| Checker::new(&self.schemas, is_lenient).body(media.schema, value);
        let view = self.view(media.schema);
        match fields.get(BODY_PARAM).filter(|_| fields.len() == 1) {
            Some(Value::File(_)) => Ok(()),
            Some(whole) => check(whole),
            // Params cannot carry an upload.
            None if fields.is_empty() && view.format() == Some("binary") => Ok(()),
            None => {
                let named =
                    media.fields.iter().filter_map(|own| Some((&*own.name, find(own, fields)?)));
                let others = fields
                    .iter()
                    .filter(|(name, _)| !media.fields.iter().any(|own| is_under(own, name)));
                check(&Value::Object(
                    named.chain(others).map(|(name, it)| (name, it.clone())).collect(),
                ))
            }
        }
    }
}

fn is_under(parameter: &Parameter, name: &str) -> bool {
    parameter.name == name || parameter.steps.first().is_some_and(|first| first == name)
}

fn find<'p>(parameter: &Parameter, params: &'p Params) -> Option<&'p Value> {
    params.get(&parameter.name).or_else(|| {
        let (first, rest) = parameter.steps.split_first()?;
        rest.iter().try_fold(params.get(first)?, |value, step| value.as_object()?.get(step))
    })
}

/// What a path gives is text, which is read as the type that its schema expects.
fn as_sent(parameter: &Parameter, value: &Value) -> Value {
    match value {
        Value::String(text) if parameter.place == Place::Path => Value::Text(text.clone()),
        Value::Number(number) if parameter.place == Place::Path => {
            Value::Text(number.as_str().into())
        }
        _ => value.clone(),
    }
}
