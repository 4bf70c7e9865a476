//! `multipart/form-data`, in the one form that every client writes and every backend agrees on.
//!
//! The usual parsers are lenient, each in its own way, which is just what must not be forwarded.

use chaperone_call::{File, Refusal, Value};
use memchr::memmem;

use super::MediaType;
use super::form::{Fields, MAX_FIELDS};

const MAX_HEAD_BYTES: usize = 4096;

pub(super) fn parse(
    body: &[u8],
    media: &MediaType<'_>,
    is_json: &dyn Fn(&str) -> bool,
) -> Result<Fields, Refusal> {
    let boundary = media.get("boundary").filter(|boundary| is_boundary(boundary));
    // Some parsers take the first `boundary=` that they see, even inside another parameter.
    let alone = media
        .names()
        .all(|name| name.eq_ignore_ascii_case("boundary") || name.eq_ignore_ascii_case("charset"));
    let boundary =
        boundary.filter(|_| alone).ok_or_else(|| unclear("no single, valid boundary"))?;
    let delimiter = format!("--{boundary}");
    let finder = memmem::Finder::new(&delimiter);
    let start = body.strip_prefix(b"\r\n").unwrap_or(body);
    let mut rest = start
        .strip_prefix(delimiter.as_bytes())
        .ok_or_else(|| unclear("text before its first boundary"))?;
    let mut fields = Fields::new();
    while let Some(after) = rest.strip_prefix(b"\r\n") {
        if fields.len() == MAX_FIELDS {
            return Err(Refusal::too_large(format!("the body has more than {MAX_FIELDS} parts")));
        }
        let (part, after) = split_at(after, finder.find(after), delimiter.len())
            .ok_or_else(|| unclear("no closing boundary"))?;
        let part = part
            .strip_suffix(b"\r\n")
            .ok_or_else(|| unclear("a boundary without CRLF before it"))?;
        fields.push(field(part, is_json).map_err(unclear)?);
        rest = after;
    }
    match rest.strip_prefix(b"--").map(<[u8]>::trim_ascii) {
        Some([]) => Ok(fields),
        _ => Err(unclear("text after a boundary")),
    }
}

fn field(part: &[u8], is_json: &dyn Fn(&str) -> bool) -> Result<(String, Value), &'static str> {
    let end = memmem::find(part, b"\r\n\r\n").filter(|end| *end <= MAX_HEAD_BYTES);
    let (head, content) = split_at(part, end, 4).ok_or("a part without a head of at most 4 KiB")?;
    let head = Head::parse(str::from_utf8(head).or(Err("a part whose head is not UTF-8"))?)?;
    let disposition = head.disposition.filter(|disposition| disposition.is("form-data"));
    let disposition = disposition.ok_or("a part that is not form-data")?;
    let filename = disposition.get("filename");
    let expected = 1
        + usize::from(filename.is_some())
        + usize::from(filename.and(disposition.get("filename*")).is_some());
    let hides_name = filename.is_some_and(|text| text.to_ascii_lowercase().contains("name="));
    let name = disposition
        .get("name")
        .filter(|name| !name.contains(['\\', '%', '=', ';', '\'']))
        .filter(|_| disposition.names().count() == expected && !hides_name)
        .ok_or("a part without one plain name")?;
    let value = match str::from_utf8(content) {
        Ok(text) if filename.is_none_or(str::is_empty) || is_json(name) => {
            let names_charset = name == "_charset_" && !text.eq_ignore_ascii_case("utf-8");
            if names_charset || head.media.is_some_and(|media| !media.is_utf8()) {
                return Err("a field in a charset other than UTF-8");
            }
            Value::Text(text.into())
        }
        _ => Value::File(Box::new(File {
            name: filename.unwrap_or_default().into(),
            bytes: content.len(),
            digest: blake3::hash(part).into(),
        })),
    };
    Ok((name.into(), value))
}

#[derive(Default)]
struct Head<'a> {
    disposition: Option<MediaType<'a>>,
    media: Option<MediaType<'a>>,
}

impl<'a> Head<'a> {
    fn parse(text: &'a str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "a part with a malformed or repeated header";
        let mut head = Self::default();
        for line in text.split("\r\n") {
            let (name, value) = line.split_once(':').ok_or(MALFORMED)?;
            if line.contains(char::is_control) || name.contains(' ') {
                return Err(MALFORMED);
            }
            let slot = match name.to_ascii_lowercase().as_str() {
                "content-disposition" => &mut head.disposition,
                "content-type" => &mut head.media,
                "content-transfer-encoding" | "content-encoding" if !is_unencoded(value) => {
                    return Err("an encoded part");
                }
                _ => continue,
            };
            if slot.replace(MediaType::parse(value).ok_or(MALFORMED)?).is_some() {
                return Err(MALFORMED);
            }
        }
        match &head.media {
            Some(media) if media.get("boundary").is_some() => {
                Err("a part that has parts of its own")
            }
            _ => Ok(head),
        }
    }
}

fn is_unencoded(encoding: &str) -> bool {
    ["binary", "7bit", "8bit"].iter().any(|name| name.eq_ignore_ascii_case(encoding.trim()))
}

fn is_boundary(text: &str) -> bool {
    (1..=70).contains(&text.len())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"'()+_-./:=?".contains(&b))
}

/// What stands before `at`, and what follows the `gap` bytes there.
fn split_at(bytes: &[u8], at: Option<usize>, gap: usize) -> Option<(&[u8], &[u8])> {
    let (before, after) = bytes.split_at_checked(at?)?;
    Some((before, after.get(gap..)?))
}

fn unclear(what: &str) -> Refusal {
    Refusal::malformed(format!("the multipart body has {what}, which backends read differently"))
}

#[cfg(test)]
mod tests;
