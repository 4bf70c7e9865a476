//! Headers that would make a backend see another request than the one that was judged.

use chaperone_call::Refusal;
use http::header::{self, HeaderMap, HeaderName};

const OVERRIDES: [&str; 10] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
    "x-original-method",
    "x-forwarded-method",
    "x-original-url",
    "x-original-uri",
    "x-rewrite-url",
    "x-override-url",
    "x-forwarded-uri",
];
const FRAMING: [HeaderName; 5] = [
    header::CONTENT_TYPE,
    header::CONTENT_ENCODING,
    header::CONTENT_LENGTH,
    header::TRANSFER_ENCODING,
    header::HOST,
];

pub fn check_headers(headers: &HeaderMap) -> Result<(), Refusal> {
    let refuse = |cause: String| {
        Err(Refusal::malformed(format!("{cause}, which backends read differently")))
    };
    let has_repeats = headers.len() > headers.keys_len();
    for name in headers.keys() {
        // CGI and its heirs give `a_b` and `a-b` the same variable.
        let dashed = name.as_str().contains('_').then(|| name.as_str().replace('_', "-"));
        let spelled = dashed.as_deref().unwrap_or(name.as_str());
        if OVERRIDES.contains(&spelled) {
            return refuse(format!("the request has the override header {spelled}"));
        }
        let is_repeated = || has_repeats && headers.get_all(name).iter().nth(1).is_some();
        if (dashed.is_some() || is_repeated()) && FRAMING.iter().any(|own| own == spelled) {
            return refuse(format!("the header {spelled} is repeated or has another spelling"));
        }
    }
    if headers
        .get(header::TRANSFER_ENCODING)
        .is_some_and(|value| !value.as_bytes().eq_ignore_ascii_case(b"chunked"))
    {
        return refuse("the request has a Transfer-Encoding other than chunked".into());
    }
    if connection_names(headers)
        .any(|name| FRAMING.iter().any(|own| own.as_str().eq_ignore_ascii_case(name)))
    {
        return refuse("the Connection header names a header that describes the body".into());
    }
    // An offer of HTTP/2 can be declined, but anything else is a tunnel that no rule could see into.
    if headers.get_all(header::UPGRADE).iter().any(|value| value != "h2c") {
        return Err(Refusal::malformed("protocol upgrades such as WebSocket are not supported"));
    }
    Ok(())
}

/// The headers that `Connection` marks as being for one hop only.
pub fn connection_names(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let values = headers.get_all(header::CONNECTION).iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}
