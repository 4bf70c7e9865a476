//! Queries and URL-encoded forms.

use chaperone_call::{Refusal, Value};

use super::path::percent_decode;

/// PHP and Express silently drop the fields after the thousandth.
pub(super) const MAX_FIELDS: usize = 1000;

pub(super) type Fields = Vec<(String, Value)>;

pub(super) fn parse(text: &[u8], place: &str) -> Result<Fields, Refusal> {
    let mut fields = Fields::new();
    for (index, pair) in pairs(text).enumerate() {
        if index == MAX_FIELDS {
            return Err(Refusal::too_large(format!(
                "the {place} has more than {MAX_FIELDS} fields"
            )));
        }
        let unclear = |what: &str| {
            Refusal::malformed(format!("the {place} has {what}, which backends read differently"))
        };
        if pair.iter().skip_while(|byte| **byte != b';').any(|byte| *byte == b'=') {
            return Err(unclear("a `;` before a `=`"));
        }
        if pair.is_empty() {
            continue;
        }
        let (name, value) = split(pair);
        let decoded = decode(name).zip(decode(value));
        let (name, value) =
            decoded.ok_or_else(|| unclear("an escape that is broken or is not UTF-8"))?;
        fields.push((name, Value::Text(value.into())));
    }
    Ok(fields)
}

/// Whether a backend that ignores `Content-Encoding` would find a field in the compressed bytes
/// that the form does not have. A gzip header has room for any text.
pub(super) fn hides_a_field(compressed: &[u8], form: &[u8]) -> bool {
    let is_name = |name: &str| {
        name.len() > 1 && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.[] ".contains(&b))
    };
    // Short forms are stored rather than compressed, and then the format's own bytes follow.
    let is_own = |pair: &[u8]| {
        let mut rests = pairs(form).filter_map(|own| pair.strip_prefix(own));
        rests.any(|rest| !rest.first().is_some_and(u8::is_ascii_graphic))
    };
    let mut found = pairs(compressed).filter(|pair| {
        pair.contains(&b'=') && decode(split(pair).0).is_some_and(|name| is_name(&name))
    });
    found.by_ref().take(MAX_FIELDS).any(|pair| !is_own(pair)) || found.next().is_some()
}

fn pairs(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| *byte == b'&')
}

fn split(pair: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = pair.splitn(2, |byte| *byte == b'=');
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}

fn decode(text: &[u8]) -> Option<String> {
    let spaced: Vec<_> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    percent_decode(&spaced).map(Into::into)
}

#[cfg(test)]
mod tests;
