//! The path of a request. It is forwarded as it was sent, so it must have only one reading.

use std::borrow::Cow;

use chaperone_call::Refusal;

/// What some backends read as `/`, `\` or `.` once they have normalised the text.
const LOOKALIKES: [char; 9] = ['／', '＼', '∕', '⁄', '．', '․', '‥', '﹒', '﹨'];

pub fn decode_path(raw: &str) -> Result<Cow<'_, str>, Refusal> {
    let refuse = |what: &str| {
        Err(Refusal::malformed(format!("the path has {what}, which backends read differently")))
    };
    if raw.contains([';', '#']) {
        return refuse("a `;` or a `#`");
    }
    let Some(path) = percent_decode(raw.as_bytes()) else {
        return refuse("an escape that is broken or is not UTF-8");
    };
    let slashes = |text: &str| text.bytes().filter(|byte| *byte == b'/').count();
    let is_dots = |segment: &str| {
        let name = segment.split(';').next().unwrap_or(segment);
        name.contains('.') && name.bytes().all(|byte| byte == b'.' || byte == b' ')
    };
    match &path {
        path if slashes(path) != slashes(raw) => refuse("an encoded slash"),
        path if path.contains('\\') => refuse("a backslash"),
        path if path.contains(char::is_control) => refuse("a control character"),
        path if path.contains(LOOKALIKES) => refuse("a look-alike of a slash or a dot"),
        path if path.contains("//") => refuse("an empty segment"),
        path if path.split('/').any(is_dots) => refuse("a dot segment"),
        path if path.split('%').skip(1).any(|rest| is_escape(rest.as_bytes())) => {
            refuse("an escape that is encoded twice")
        }
        _ => Ok(path),
    }
}

/// `None` if a `%` starts no escape, or if the result is not UTF-8.
pub(super) fn percent_decode(raw: &[u8]) -> Option<Cow<'_, str>> {
    let well_formed = raw.split(|byte| *byte == b'%').skip(1).all(is_escape);
    percent_encoding::percent_decode(raw).decode_utf8().ok().filter(|_| well_formed)
}

fn is_escape(after_percent: &[u8]) -> bool {
    after_percent.get(..2).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
}

#[cfg(test)]
mod tests;
