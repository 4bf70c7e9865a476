//! One change in the journal: length, CRC-32, topic, body. Numbers are little-endian.

use std::io::{self, Read};

pub(super) const HEAD_BYTES: usize = 8;

/// Whose change a frame holds. The numbers are part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Hits = 1,
    Reset = 2,
    Session = 3,
}

impl Topic {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::Hits, Self::Reset, Self::Session].into_iter().find(|topic| *topic as u8 == byte)
    }
}

pub(super) fn write(out: &mut Vec<u8>, topic: Topic, body: &[u8]) {
    let start = out.len();
    out.extend_from_slice(&(body.len() as u32 + 1).to_le_bytes());
    out.extend_from_slice(&[0, 0, 0, 0, topic as u8]);
    out.extend_from_slice(body);
    if let Some((head, content)) = out.split_at_mut_checked(start + HEAD_BYTES)
        && let Some(checksum) = head.last_chunk_mut()
    {
        *checksum = crc32fast::hash(content).to_le_bytes();
    }
}

/// Reads the next frame's topic and body into `content`. It is false at the end of the input and
/// at a frame that is torn or damaged.
pub(super) fn read(input: &mut impl Read, content: &mut Vec<u8>) -> io::Result<bool> {
    content.clear();
    input.take(HEAD_BYTES as u64).read_to_end(content)?;
    let mut head = Fields(content);
    let (Some(length), Some(checksum)) = (head.u32(), head.u32()) else { return Ok(false) };
    content.clear();
    let read = input.take(length.into()).read_to_end(content)?;
    Ok(length > 0 && read == length as usize && crc32fast::hash(content) == checksum)
}

pub(crate) fn put_u64(out: &mut Vec<u8>, number: u64) {
    out.extend_from_slice(&number.to_le_bytes());
}

/// Writes the length and then the bytes, for [`Fields::bytes`].
pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

/// What is left to read of a body.
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.u32()? as usize;
        self.0.split_off(..length)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }
}
