//! A request for an operation that an OpenAPI file describes. It is checked here, while it is
//! still known which field stood where, and the engine acts on the outcome.

use chaperone_call::{Call, Refusal, Unread, Value};
use chaperone_policy::openapi::{Fields, Reading, Sent, SentBody};
use chaperone_policy::{BODY_PARAM, Operation, Routed};

use super::body::{self, Body};
use super::params::Merged;
use super::{MediaType, Request, form};

/// How a request fits one operation.
struct Attempt<'o> {
    operation: &'o Operation,
    path: Fields,
    fits_head: bool,
    reading: Result<Reading, String>,
}

pub(super) fn decode(routed: Routed<'_>, request: Request<'_>) -> Result<Call, Refusal> {
    let query = form::parse(request.query.as_bytes(), "query")?;
    let is_json = |name: &str| {
        routed.operation.described.as_ref().is_some_and(|own| own.takes_json_part(name))
    };
    let (whole, form, mut unread) = match body::read(&request, &is_json)? {
        Body::Empty => (None, None, None),
        Body::Object(object) => (Some(Value::Object(object)), None, None),
        Body::Fields(fields) => (None, Some(fields), None),
        Body::Other { value, why } => (Some(value), None, Some(why)),
    };
    let media = MediaType::of(request.headers).unwrap_or_default();
    let body = match (&whole, &form) {
        (Some(value), _) if media.is_json() => SentBody::Json(value),
        (Some(value), _) => SentBody::Other(value),
        (_, Some(fields)) => SentBody::Form(fields),
        _ => SentBody::Empty,
    };
    let sent =
        Sent { path: &[], query: &query, headers: request.headers, media: media.essence(), body };
    let Attempt { operation, path, reading, .. } = choose(&routed, sent);
    let (reading, fit) = match reading {
        Ok(reading) => (reading, Ok(())),
        // Shadow mode lets such a call go on, so it needs params too.
        Err(reason) => (Reading { path, query, form: form.unwrap_or_default() }, Err(reason)),
    };
    if unread.is_some()
        && fit.is_ok()
        && operation.described.as_ref().is_some_and(|own| own.takes_raw_body())
    {
        unread = None;
    }
    if hides_a_second_value(&reading, whole.as_ref()) {
        let what = "a second place for a list or an object of the path or query";
        unread.get_or_insert(Unread { what, is_ambiguous: false });
    }
    let mut merged = Merged::default();
    [reading.path, reading.query, reading.form].into_iter().for_each(|it| merged.add_fields(it));
    match whole {
        Some(Value::Object(object)) => merged.add_object(object),
        other => merged.add_fields(other.map(|value| (BODY_PARAM.into(), value))),
    }
    Ok(Call { fit: Some(fit), ..super::call(operation, &request, merged, unread)? })
}

/// Of the operations that share the route, the first that the request fits, or else the closest.
fn choose<'o>(routed: &Routed<'o>, sent: Sent<'_>) -> Attempt<'o> {
    let is_meant = |operation: &Operation| {
        operation.described.as_ref().is_some_and(|own| own.has_fixed_fields(sent.query))
    };
    let mut best = attempt(routed.operation, routed, sent);
    for twin in routed.operation.twins() {
        if best.reading.is_ok() {
            break;
        }
        if is_meant(twin) {
            // `?beta=true` asks for one operation, even if the rest would fit another.
            let replaces = !is_meant(best.operation);
            let next = attempt(twin, routed, sent);
            if replaces || next.reading.is_ok() || (next.fits_head && !best.fits_head) {
                best = next;
            }
        }
    }
    best
}

fn attempt<'o>(operation: &'o Operation, routed: &Routed<'_>, sent: Sent<'_>) -> Attempt<'o> {
    let values = routed.path_params.iter().map(|(_, value)| value.clone());
    let path: Fields = operation.path_params().map(Into::into).zip(values).collect();
    let (sent, mut fits_head) = (Sent { path: &path, ..sent }, false);
    let described = operation.described.as_ref().ok_or_else(String::new);
    let reading = described.and_then(|described| {
        let head = described.read_head(&sent, operation.takes_unknown_fields())?;
        fits_head = true;
        Ok(Reading { form: described.read_body(&sent, operation.takes_unknown_fields())?, ..head })
    });
    Attempt { operation, path, fits_head, reading }
}

/// Two values of one name are merged into a list, which a rule tells from a real list only by the
/// bare text in it.
fn hides_a_second_value(reading: &Reading, body: Option<&Value>) -> bool {
    let fields = || reading.path.iter().chain(&reading.query).chain(&reading.form);
    let body = body.and_then(Value::as_object);
    let head = reading.path.iter().chain(&reading.query);
    head.filter(|(_, value)| !matches!(value, Value::Text(_))).any(|(name, value)| {
        body.is_some_and(|body| body.get(name).is_some())
            || fields().any(|(other, second)| other == name && second != value)
    })
}
