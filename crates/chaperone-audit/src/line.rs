//! One record: `{"v":1,"seq":7,"kind":"decision",<fields>,"prev":"<hex>","hash":"<hex>"}`.
//!
//! The hash is the BLAKE3 of all that comes before `,"hash"`. The log's own fields have fixed
//! places at the two ends, so that nothing between them can be taken for one.

pub(crate) const FORMAT: u64 = 1;
pub(crate) const MAX_FIELD_BYTES: usize = 4 << 20;
pub(crate) const MAX_LINE_BYTES: usize = MAX_FIELD_BYTES + 256;

/// In lower-case hex.
pub(crate) type Digest = [u8; 64];

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Kind {
    Decision,
    Result,
    Admin,
    Alert,
    /// A credential went out with a message that needed no decision.
    Credential,
}

impl Kind {
    fn member(self) -> &'static [u8] {
        match self {
            Self::Decision => br#","kind":"decision""#,
            Self::Result => br#","kind":"result""#,
            Self::Admin => br#","kind":"admin""#,
            Self::Alert => br#","kind":"alert""#,
            Self::Credential => br#","kind":"credential""#,
        }
    }
}

/// The end of a chain: its last record's number and hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    pub seq: u64,
    pub hash: Digest,
}

impl Head {
    pub const START: Self = Self { seq: 0, hash: [b'0'; 64] };

    /// Writes the next record and its newline. `fields` is an object's text, without the braces.
    pub fn extend(&mut self, out: &mut Vec<u8>, kind: Kind, fields: &[u8]) {
        let start = out.len();
        self.seq = self.seq.saturating_add(1);
        out.extend_from_slice(br#"{"v":"#);
        out.extend_from_slice(itoa::Buffer::new().format(FORMAT).as_bytes());
        out.extend_from_slice(br#","seq":"#);
        out.extend_from_slice(itoa::Buffer::new().format(self.seq).as_bytes());
        out.extend_from_slice(kind.member());
        if !fields.is_empty() {
            out.push(b',');
            out.extend_from_slice(fields);
        }
        out.extend_from_slice(br#","prev":""#);
        out.extend_from_slice(&self.hash);
        out.push(b'"');
        self.hash = digest(out.get(start..).unwrap_or_default());
        out.extend_from_slice(br#","hash":""#);
        out.extend_from_slice(&self.hash);
        out.extend_from_slice(b"\"}\n");
    }
}

/// What a line says of itself.
pub(crate) struct Line<'a> {
    pub head: Head,
    pub prev: Digest,
    pub is_decision: bool,
    hashed: &'a [u8],
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    NewerFormat(u64),
    NotARecord,
}

impl<'a> Line<'a> {
    /// Reads a line that has lost its newline.
    pub fn read(bytes: &'a [u8]) -> Result<Self, Unreadable> {
        match leading_number(bytes, br#"{"v":"#) {
            Some((FORMAT, rest)) => Self::read_current(bytes, rest).ok_or(Unreadable::NotARecord),
            Some((newer, _)) if newer > FORMAT => Err(Unreadable::NewerFormat(newer)),
            _ => Err(Unreadable::NotARecord),
        }
    }

    pub fn is_intact(&self) -> bool {
        digest(self.hashed) == self.head.hash
    }

    pub fn follows(&self, head: &Head) -> bool {
        self.head.seq.checked_sub(1) == Some(head.seq) && self.prev == head.hash
    }

    fn read_current(bytes: &'a [u8], after_version: &[u8]) -> Option<Self> {
        let (seq, rest) = leading_number(after_version, br#","seq":"#)?;
        let (hashed, hash) = trailing_digest(bytes.strip_suffix(b"}")?, br#","hash":""#)?;
        let (_, prev) = trailing_digest(hashed, br#","prev":""#)?;
        let is_decision = rest.starts_with(Kind::Decision.member());
        Some(Self { head: Head { seq, hash }, prev, is_decision, hashed })
    }
}

/// The `seq` and `kind` that a line begins with.
pub(crate) fn label(bytes: &[u8]) -> Option<(u64, &str)> {
    let (FORMAT, rest) = leading_number(bytes, br#"{"v":"#)? else { return None };
    let (seq, rest) = leading_number(rest, br#","seq":"#)?;
    let kind = rest.strip_prefix(br#","kind":""#)?.split(|byte| *byte == b'"').next()?;
    Some((seq, str::from_utf8(kind).ok()?))
}

/// Whether a line ends as a record does.
pub(crate) fn is_whole(bytes: &[u8]) -> bool {
    bytes.strip_suffix(b"}").and_then(|rest| trailing_digest(rest, br#","hash":""#)).is_some()
}

fn digest(bytes: &[u8]) -> Digest {
    let mut hex = [0; 64];
    // It fails only for a buffer of another size.
    _ = hex::encode_to_slice(blake3::hash(bytes).as_bytes(), &mut hex);
    hex
}

fn leading_number<'a>(bytes: &'a [u8], name: &[u8]) -> Option<(u64, &'a [u8])> {
    let bytes = bytes.strip_prefix(name)?;
    let (digits, rest) = bytes.split_at(bytes.iter().position(|byte| !byte.is_ascii_digit())?);
    Some((str::from_utf8(digits).ok()?.parse().ok()?, rest))
}

fn trailing_digest<'a>(bytes: &'a [u8], name: &[u8]) -> Option<(&'a [u8], Digest)> {
    let (rest, digest): (_, &Digest) = bytes.strip_suffix(b"\"")?.split_last_chunk()?;
    let is_hex = digest.iter().all(u8::is_ascii_hexdigit);
    Some((rest.strip_suffix(name).filter(|_| is_hex)?, *digest))
}
