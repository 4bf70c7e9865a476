//! The `traceparent` header of W3C Trace Context.

use std::fmt;
use std::num::NonZeroU64;

use super::SpanId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Context {
    pub trace_id: u128,
    pub span_id: SpanId,
    pub is_sampled: bool,
}

impl Context {
    pub fn parse(header: &str) -> Option<Self> {
        let mut fields = header.trim().split('-');
        let [version] = field(fields.next()?)?;
        let trace_id = u128::from_be_bytes(field(fields.next()?)?);
        let span_id = SpanId(NonZeroU64::new(u64::from_be_bytes(field(fields.next()?)?))?);
        let [flags] = field(fields.next()?)?;
        // A later version may add fields.
        let is_valid = trace_id != 0 && version != 0xff && (version > 0 || fields.next().is_none());
        is_valid.then_some(Self { trace_id, span_id, is_sampled: flags & 1 == 1 })
    }
}

fn field<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    hex::decode_to_slice(text, &mut bytes).ok()?;
    (!text.bytes().any(|byte| byte.is_ascii_uppercase())).then_some(bytes)
}

impl fmt::Display for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flags = u8::from(self.is_sampled);
        write!(f, "00-{:032x}-{:016x}-{flags:02x}", self.trace_id, self.span_id.0)
    }
}

#[cfg(test)]
mod tests;
