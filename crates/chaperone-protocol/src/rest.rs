//! A REST request as a call. One that a backend could read differently is refused.

mod answer;
mod body;
mod charset;
mod described;
mod form;
mod headers;
mod media;
mod multipart;
mod params;
mod path;

use bytes::Bytes;
use chaperone_call::{Call, Refusal, Unread, Value};
use chaperone_policy::{BODY_PARAM, Config, Operation, Routed, Size, Unrouted, Upstream};
use http::HeaderMap;

pub use answer::{Batch, Cutter, Unreadable};
use body::Body;
pub use body::{decompress, json_body, unreadable_json};
pub use charset::Charset;
pub use headers::{check_headers, connection_names};
pub use media::MediaType;
use params::Merged;
pub use path::decode_path;

#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub method: &'a str,
    pub query: &'a str,
    pub headers: &'a HeaderMap,
    /// As it was sent, so perhaps compressed.
    pub body: &'a Bytes,
    pub limit: Size,
}

/// The operation that describes a request. `path` is what follows the upstream's prefix, as sent.
pub fn route<'c>(
    config: &'c Config,
    upstream: &Upstream,
    method: &str,
    path: &str,
) -> Result<Routed<'c>, Refusal> {
    let decoded = match decode_path(path) {
        Ok(decoded) => decoded,
        Err(refusal) => return with_matrix(config, upstream, method, path).ok_or(refusal),
    };
    config.policy.route(&upstream.name, method, &decoded).map_err(|unrouted| {
        // The path may hold a key or a name, and a reason goes into the audit log.
        Refusal::undescribed(match unrouted {
            Unrouted::Undescribed => {
                let method = chaperone_call::shown(method);
                format!(
                    "no operation of the upstream {} describes {method} on this path",
                    upstream.name
                )
            }
            Unrouted::Resembles(operation) => format!(
                "no operation describes this path; it is another spelling of that of {}",
                operation.name
            ),
        })
    })
}

/// A `;` has one reading only inside a parameter to which a description gives the matrix style.
fn with_matrix<'c>(
    config: &'c Config,
    upstream: &Upstream,
    method: &str,
    path: &str,
) -> Option<Routed<'c>> {
    let escaped = path.replace(';', "%3B");
    let decoded = decode_path(&escaped).ok()?;
    let routed = config.policy.route(&upstream.name, method, &decoded).ok()?;
    let described = routed.operation.described.as_ref()?;
    let is_clear = |(name, value): (&str, &Value)| {
        described.is_matrix(name) || value.as_str().is_some_and(|text| !text.contains(';'))
    };
    let is_clear = routed.path_params.iter().all(is_clear);
    is_clear.then_some(routed)
}

pub fn decode(routed: Routed<'_>, request: Request<'_>) -> Result<Call, Refusal> {
    if routed.operation.described.is_some() {
        return described::decode(routed, request);
    }
    let mut merged = Merged::from(routed.path_params);
    merged.add_fields(form::parse(request.query.as_bytes(), "query")?);
    let mut unread = None;
    match body::read(&request, &|_| false)? {
        Body::Empty => {}
        Body::Object(object) => merged.add_object(object),
        Body::Fields(fields) => merged.add_fields(fields),
        Body::Other { value, why } => {
            merged.add_fields([(BODY_PARAM.into(), value)]);
            unread = Some(why);
        }
    }
    call(routed.operation, &request, merged, unread)
}

fn call(
    operation: &Operation,
    request: &Request<'_>,
    merged: Merged,
    mut unread: Option<Unread>,
) -> Result<Call, Refusal> {
    if matches!(request.method, "GET" | "HEAD") && !request.body.is_empty() {
        let what = "on a GET or HEAD, where only some backends read it";
        unread.get_or_insert(Unread { what, is_ambiguous: false });
    }
    let params = merged.into_params();
    if params.iter().any(|(name, value)| overrides_method(name, value)) {
        return Err(Refusal::malformed("a field asks the backend to use another method"));
    }
    let (operation, method) = (operation.name.clone(), request.method.into());
    Ok(Call { operation, method, params, unread, ..Call::default() })
}

fn overrides_method(name: &str, value: &Value) -> bool {
    // PHP reads `.method` as `_method`.
    let names = ["_method", ".method", "_httpmethod", "$httpmethod", "x-http-method-override"];
    *value != Value::Null && names.iter().any(|known| known.eq_ignore_ascii_case(name.trim()))
}

#[cfg(test)]
mod tests;
