//! The body of a request, read as its headers say.

use bytes::Bytes;
use chaperone_call::json::{self, JsonError};
use chaperone_call::{File, Object, Refusal, Unread, Value, shown};
use chaperone_policy::Size;
use http::HeaderMap;

use super::form::{self, Fields};
use super::{MediaType, Request, multipart};
use crate::coding::{Coding, CodingError};

pub(super) enum Body {
    Empty,
    Object(Object),
    Fields(Fields),
    Other { value: Value, why: Unread },
}

/// `is_json` names the parts of a multipart body that are read even if they come as files.
pub(super) fn read(request: &Request<'_>, is_json: &dyn Fn(&str) -> bool) -> Result<Body, Refusal> {
    if request.body.is_empty() {
        return Ok(Body::Empty);
    }
    let (media, bytes) = open(request.headers, request.body, request.limit)?;
    let is_form = media.is("application/x-www-form-urlencoded");
    let is_multipart = media.is("multipart/form-data");
    if media.is_json() || is_form || is_multipart {
        require_utf8(&media)?;
    }
    if media.is_json() {
        return Ok(match json::parse(&bytes).map_err(unreadable_json)?.to_value() {
            Value::Object(object) => Body::Object(object),
            value => other(value, "JSON that is not an object, so rules cannot read it", false),
        });
    }
    if is_multipart {
        return multipart::parse(&bytes, &media, is_json).map(Body::Fields);
    }
    let start = bytes.iter().find(|byte| !b" \t\r\n\0\xEF\xBB\xBF\xFE\xFF".contains(byte));
    let looks_like_json = start == Some(&b'{') || (is_form && start == Some(&b'['));
    if is_form && !looks_like_json {
        let fields = form::parse(&bytes, "form")?;
        if bytes != request.body && form::hides_a_field(request.body, &bytes) {
            return Err(Refusal::malformed("the form also has fields when it is not decompressed"));
        }
        return Ok(Body::Fields(fields));
    }
    let value = match str::from_utf8(&bytes) {
        Ok(text) if media.is_text() => Value::String(text.into()),
        _ => {
            let digest = blake3::hash(&bytes).into();
            Value::File(Box::new(File { name: String::new(), bytes: bytes.len(), digest }))
        }
    };
    Ok(match (looks_like_json, media.is("")) {
        (true, _) => other(
            value,
            "JSON under another content type; send Content-Type: application/json",
            true,
        ),
        (_, true) => other(value, "without a Content-Type, so a backend would have to guess", true),
        _ => other(
            value,
            "not JSON, a form or multipart by its Content-Type, so rules cannot read it",
            false,
        ),
    })
}

/// The decompressed bytes of a body that must be JSON.
pub fn json_body(headers: &HeaderMap, body: &Bytes, limit: Size) -> Result<Bytes, Refusal> {
    let (media, bytes) = open(headers, body, limit)?;
    if !media.is_json() {
        return Err(Refusal::malformed(
            "the body must be sent with Content-Type: application/json",
        ));
    }
    require_utf8(&media).map(|()| bytes)
}

pub fn unreadable_json(error: JsonError) -> Refusal {
    let reason = format!("the body cannot be read: {error}");
    match error {
        JsonError::RepeatedKey(name) => Refusal::malformed(format!("{reason} ({})", shown(&name))),
        JsonError::TooManyValues => Refusal::too_large(reason),
        _ => Refusal::malformed(reason),
    }
}

fn open<'h>(
    headers: &'h HeaderMap,
    body: &Bytes,
    limit: Size,
) -> Result<(MediaType<'h>, Bytes), Refusal> {
    let media = MediaType::of(headers)
        .ok_or_else(|| Refusal::malformed("the Content-Type is malformed"))?;
    Ok((media, decompress(headers, body, limit)?))
}

pub fn decompress(headers: &HeaderMap, body: &Bytes, limit: Size) -> Result<Bytes, Refusal> {
    Coding::of(headers).and_then(|coding| coding.decode(body, limit)).map_err(|error| match error {
        CodingError::TooLarge(_) => Refusal::too_large(format!("the body {error}")),
        _ => Refusal::malformed(format!("the body {error}")),
    })
}

fn require_utf8(media: &MediaType<'_>) -> Result<(), Refusal> {
    let reason = "the body's charset is not UTF-8, and backends read such a body differently";
    if media.is_utf8() { Ok(()) } else { Err(Refusal::malformed(reason)) }
}

fn other(value: Value, what: &'static str, is_ambiguous: bool) -> Body {
    Body::Other { value, why: Unread { what, is_ambiguous } }
}
