//! Serialises the caller's part of a record, and keeps it from spoiling the line around it.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::Formatter;

use crate::AuditError;
use crate::line::MAX_FIELD_BYTES;

const RESERVED: [&str; 5] = ["v", "seq", "kind", "prev", "hash"];

/// The text of `record` between its braces and then `tag`, written in `scratch`.
pub(crate) fn serialise<'a>(
    record: &impl Serialize,
    tag: Option<&String>,
    scratch: &'a mut Vec<u8>,
) -> Result<&'a [u8], AuditError> {
    scratch.clear();
    let mut clash = None;
    let format = OneLine { depth: 0, in_key: false, clash: &mut clash };
    // The serialiser's own message may quote a value, so it is not passed on.
    record
        .serialize(&mut serde_json::Serializer::with_formatter(&mut *scratch, format))
        .map_err(|_| AuditError::NotAnObject)?;
    if let Some(tag) = tag
        && scratch.pop_if(|last| *last == b'}').is_some()
    {
        let tag = if scratch.len() == 1 { tag.trim_start_matches(',') } else { tag };
        scratch.extend_from_slice(tag.as_bytes());
        scratch.push(b'}');
    }
    let fields = scratch.strip_prefix(b"{").and_then(|text| text.strip_suffix(b"}"));
    match (fields, clash) {
        (None, _) => Err(AuditError::NotAnObject),
        (_, Some(name)) => Err(AuditError::ReservedField(name)),
        (Some(fields), _) if fields.len() > MAX_FIELD_BYTES => Err(AuditError::TooLarge),
        (Some(fields), _) => Ok(fields.trim_ascii()),
    }
}

/// Compact JSON that notices a top-level key which the log writes itself.
struct OneLine<'a> {
    depth: usize,
    in_key: bool,
    clash: &'a mut Option<&'static str>,
}

impl Formatter for OneLine<'_> {
    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth += 1;
        out.write_all(b"{")
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth -= 1;
        out.write_all(b"}")
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.in_key = self.depth == 1;
        if first { Ok(()) } else { out.write_all(b",") }
    }

    fn end_object_key<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        self.in_key = false;
        Ok(())
    }

    fn write_string_fragment<W>(&mut self, out: &mut W, text: &str) -> io::Result<()>
    where
        W: ?Sized + Write,
    {
        if self.in_key
            && let Some(name) = RESERVED.into_iter().find(|name| *name == text)
        {
            *self.clash = Some(name);
        }
        out.write_all(text.as_bytes())
    }

    /// In valid JSON a raw line break can only be white space.
    fn write_raw_fragment<W: ?Sized + Write>(&mut self, out: &mut W, json: &str) -> io::Result<()> {
        json.split(['\n', '\r']).try_for_each(|part| out.write_all(part.as_bytes()))
    }
}
