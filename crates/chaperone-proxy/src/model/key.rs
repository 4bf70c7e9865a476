//! Gemini's clients may send their key in the query.

use chaperone_policy::Protocol;
use http::HeaderValue;

use crate::exchange::Exchange;

/// Moves each `key` of the query into a key header, which is never forwarded or logged.
pub(crate) fn take_key_from_query(exchange: &mut Exchange) {
    let (path, Some(query)) = exchange.target() else { return };
    let upstream = exchange.arrival.config.settings.route(exchange.host(), path);
    let is_gemini = upstream.is_some_and(|(upstream, _)| upstream.protocol == Protocol::Gemini);
    // A head that is going to be refused must not be mended here.
    if !is_gemini || exchange.check_head().is_err() {
        return;
    }
    let (mut keys, mut kept) = (Vec::new(), Vec::new());
    for field in query.split('&') {
        match url::form_urlencoded::parse(field.as_bytes()).next() {
            Some((name, key)) if name == "key" => keys.push(HeaderValue::from_str(&key)),
            _ => kept.push(field),
        }
    }
    let target =
        if kept.is_empty() { path.to_owned() } else { format!("{path}?{}", kept.join("&")) };
    let mut uri = exchange.head().uri.clone().into_parts();
    uri.path_and_query = target.parse().ok();
    let head = exchange.head_mut();
    head.set_uri(uri.try_into().unwrap_or_default());
    for key in keys.into_iter().flatten() {
        _ = head.append_header("x-goog-api-key", key);
    }
}
