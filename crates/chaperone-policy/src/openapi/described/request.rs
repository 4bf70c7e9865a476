//! Whether a request fits its description, with each field in the place where it is described.

use chaperone_call::{Object, Value, shown};
use http::HeaderMap;
use percent_encoding::percent_decode_str;

use super::{Described, Fields, Media, Reading, Sent, SentBody, is_json};
use crate::openapi::parameter::{Parameter, Place};
use crate::openapi::schemas::{Checker, Kinds};
use crate::openapi::unpack::{Unpacker, for_rules};

impl Described {
    /// Whether the query has what the operation's key in `paths` fixes.
    pub fn has_fixed_fields(&self, query: &[(String, Value)]) -> bool {
        self.missing_fixed(query).is_none()
    }

    /// All but the body. The error names the field and quotes no value.
    pub fn read_head(&self, sent: &Sent<'_>, is_lenient: bool) -> Result<Reading, String> {
        let (parts, unpacker) = (&self.parts, Unpacker::new(&self.schemas));
        if let Some((name, value)) = self.missing_fixed(sent.query) {
            return Err(format!("{name}={value} is required in the query"));
        }
        let mut path = Fields::new();
        for (name, text) in sent.path {
            let Some(parameter) = parts.path.iter().find(|own| own.name == *name) else { continue };
            let value = unpacker.single(parameter, text)?;
            self.check(parameter, Some(&value))?;
            path.push((name.clone(), value));
        }
        let query = unpacker.fields(sent.query, &parts.query)?;
        parts.query.iter().try_for_each(|own| self.check(own, query.get(&own.name)))?;
        let is_unknown = |name: &&str| parts.query.iter().all(|own| own.name != *name);
        if !is_lenient && let Some(name) = query.iter().map(|(name, _)| name).find(is_unknown) {
            let name = shown(name.split('[').next().unwrap_or(name));
            return Err(format!("unknown field {name} in the query"));
        }
        for parameter in &parts.headers {
            let text = header(sent.headers, &parameter.name);
            let value = text.map(|text| unpacker.single(parameter, &text)).transpose()?;
            self.check(parameter, value.as_ref())?;
        }
        if !parts.cookies.is_empty() {
            let cookies = unpacker.fields(&cookies(sent.headers), &parts.cookies)?;
            parts.cookies.iter().try_for_each(|own| self.check(own, cookies.get(&own.name)))?;
        }
        Ok(Reading { path, query: for_rules(query, &parts.query), form: Fields::new() })
    }

    /// The fields of a form, unpacked. Any other body has none.
    pub fn read_body(&self, sent: &Sent<'_>, is_lenient: bool) -> Result<Fields, String> {
        let essence = sent.media.to_ascii_lowercase();
        let check = |media: &Media, value| {
            Checker::new(&self.schemas, is_lenient).body(media.schema, value)
        };
        let nothing = Value::Object(Object::default());
        let media = match (sent.body, self.media_for(&essence)) {
            // A form without fields is an empty body.
            (SentBody::Empty, Some(media)) if media.is_form() => {
                return check(media, &nothing).map(|()| Fields::new());
            }
            (SentBody::Empty, _) => return self.may_lack_body().map(|()| Fields::new()),
            (_, Some(media)) => media,
            (body, None) => return self.undescribed(body, is_lenient),
        };
        let view = self.view(media.schema);
        let is_bytes = view.format() == Some("binary") && !view.kinds().has(Kinds::OBJECT);
        match sent.body {
            SentBody::Form(fields) if is_bytes => return Ok(fields.to_vec()),
            SentBody::Form(fields) => {
                let form =
                    Value::Object(Unpacker::new(&self.schemas).fields(fields, &media.fields)?);
                Checker::new(&self.schemas, is_lenient).body(media.schema, &form)?;
                if let Value::Object(form) = form {
                    return Ok(for_rules(form, &media.fields));
                }
            }
            SentBody::Json(value) if !is_bytes => check(media, value)?,
            SentBody::Other(value) if !view.kinds().has(Kinds::OBJECT | Kinds::LIST) => {
                let text = value.as_str().map(|text| Value::Text(text.into()));
                Checker::new(&self.schemas, is_lenient)
                    .body(media.schema, text.as_ref().unwrap_or(value))?;
            }
            // `check` warns of a type such as XML. Under `*/*`, any type would escape the schema.
            SentBody::Other(_) if media.essence.contains('*') => {
                return Err("the body must be JSON or a form, so that it can be checked".into());
            }
            _ => {}
        }
        Ok(Fields::new())
    }

    pub(super) fn check(&self, parameter: &Parameter, value: Option<&Value>) -> Result<(), String> {
        let fit = match value {
            None if parameter.required => Err(format!("{} is required", parameter.name)),
            None => Ok(()),
            Some(value) if parameter.allows_empty && value.as_str() == Some("") => Ok(()),
            Some(value) => Checker::new(&self.schemas, false).parameter(
                &parameter.name,
                parameter.schema,
                value,
            ),
        };
        fit.map_err(|reason| match parameter.place {
            Place::Header => format!("the header {reason}"),
            Place::Cookie => format!("the cookie {reason}"),
            _ => reason,
        })
    }

    fn missing_fixed(&self, query: &[(String, Value)]) -> Option<&(String, String)> {
        self.parts.fixed.iter().find(|(name, fixed)| {
            let fits = |value: &Value| fixed.is_empty() || value.as_str() == Some(fixed);
            !query.iter().any(|(own, value)| own == name && fits(value))
        })
    }

    /// The most specific content type that covers the one sent. Any JSON may stand for another.
    fn media_for(&self, essence: &str) -> Option<&Media> {
        let rank = |media: &Media| match media.essence.split_once('*') {
            _ if media.essence == essence => Some(usize::MAX),
            _ if media.essence == "*/*" => Some(1),
            Some((start, end)) => (essence.starts_with(start) && essence.ends_with(end))
                .then_some(media.essence.len()),
            None => (is_json(essence) && is_json(&media.essence)).then_some(2),
        };
        let ranked = self.parts.media.iter().rev().filter_map(|media| Some((rank(media)?, media)));
        ranked.max_by_key(|(rank, _)| *rank).map(|(_, media)| media)
    }

    fn may_lack_body(&self) -> Result<(), String> {
        let media = &self.parts.media;
        let named = media.iter().find(|media| media.is_form()).or(media.first());
        let Some(media) = named.filter(|_| self.parts.needs_body) else { return Ok(()) };
        if self.view(media.schema).kinds().has(Kinds::OBJECT) {
            Checker::new(&self.schemas, false)
                .body(media.schema, &Value::Object(Object::default()))?;
        }
        if media.is_form() { Ok(()) } else { Err("the body is required".into()) }
    }

    /// For a body of a type that the operation does not take.
    fn undescribed(&self, body: SentBody<'_>, is_lenient: bool) -> Result<Fields, String> {
        let first = match body {
            _ if !self.parts.media.is_empty() => {
                let types: Vec<_> = self.parts.media.iter().map(|media| &*media.essence).collect();
                return Err(format!("the Content-Type of the body must be {}", types.join(" or ")));
            }
            SentBody::Form(fields) if is_lenient => return Ok(fields.to_vec()),
            SentBody::Form(fields) => fields.first().map(|(name, _)| name.as_str()),
            SentBody::Json(Value::Object(fields)) => fields.iter().next().map(|(name, _)| name),
            SentBody::Json(Value::Null) => None,
            _ => return Err("the operation takes no body".into()),
        };
        match first.filter(|_| !is_lenient) {
            Some(name) => {
                Err(format!("unknown field {}; the operation takes no body", shown(name)))
            }
            None => Ok(Fields::new()),
        }
    }
}

/// With its repeats, and under any spelling with `_`, which many backends take for `-`.
fn header(headers: &HeaderMap, name: &str) -> Option<Value> {
    let plain = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
    let own = headers
        .iter()
        .filter(|(own, _)| own.as_str().bytes().map(plain).eq(name.bytes().map(plain)));
    let values: Vec<_> = own.map(|(_, value)| String::from_utf8_lossy(value.as_bytes())).collect();
    (!values.is_empty()).then(|| Value::Text(values.join(",").into()))
}

fn cookies(headers: &HeaderMap) -> Fields {
    let mut cookies = Fields::new();
    for line in headers.get_all(http::header::COOKIE) {
        let line = String::from_utf8_lossy(line.as_bytes());
        for (name, value) in line.split(';').filter_map(|pair| pair.split_once('=')) {
            let value = percent_decode_str(value.trim().trim_matches('"')).decode_utf8_lossy();
            cookies.push((name.trim().into(), Value::Text(value.into())));
        }
    }
    cookies
}
