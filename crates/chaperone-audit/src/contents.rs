//! A file of the log, read at any offset whether or not it has been compressed.
//!
//! A compressed file is ordinary gzip: one member for each block of the text. Each member's header
//! holds its length, so a reader can go backwards with one block in memory.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use flate2::read::GzDecoder;
use flate2::{Compression, GzBuilder};

use crate::files;

const BLOCK_BYTES: u64 = 256 << 10;
/// A gzip subfield: its name, its size, and room for the member's length.
const SUBFIELD: [u8; 8] = *b"C1\x04\0\0\0\0\0";
const SUBFIELD_AT: usize = 12;
const LENGTH_AT: usize = 16;

#[derive(Debug)]
pub(crate) struct Contents {
    file: File,
    /// `None` for a plain file.
    members: Option<Vec<Member>>,
}

#[derive(Debug)]
struct Member {
    offset: u64,
    length: u32,
}

impl Contents {
    pub fn open(path: &Path) -> io::Result<Self> {
        let (file, is_compressed) = files::open_either(path)?;
        let members = is_compressed.then(|| members(&file)).transpose()?;
        Ok(Self { file, members })
    }

    /// Of the text.
    pub fn len(&self) -> io::Result<u64> {
        let Some(members) = &self.members else { return Ok(self.file.metadata()?.len()) };
        let Some((last, full)) = members.split_last() else { return Ok(0) };
        Ok(full.len() as u64 * BLOCK_BYTES + self.inflate(last)?.len() as u64)
    }

    pub fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        let Some(members) = &self.members else { return self.file.read_exact_at(buffer, offset) };
        while !buffer.is_empty() {
            let member = members.get((offset / BLOCK_BYTES) as usize).ok_or_else(damaged)?;
            let block = self.inflate(member)?;
            let rest = block.get((offset % BLOCK_BYTES) as usize..).filter(|rest| !rest.is_empty());
            offset += buffer.write(rest.ok_or_else(damaged)?)? as u64;
        }
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn inflate(&self, member: &Member) -> io::Result<Vec<u8>> {
        let (mut bytes, mut block) = (vec![0; member.length as usize], Vec::new());
        self.file.read_exact_at(&mut bytes, member.offset).map_err(|_| damaged())?;
        let mut text = GzDecoder::new(bytes.as_slice()).take(BLOCK_BYTES + 1);
        text.read_to_end(&mut block).map_err(|_| damaged())?;
        Ok(block)
    }
}

/// Compresses the next block of `plain`, and says whether there was one.
pub(crate) fn compress_block(plain: &File, out: &mut impl Write) -> io::Result<bool> {
    let mut encoder = GzBuilder::new().extra(SUBFIELD).write(Vec::new(), Compression::new(2));
    if io::copy(&mut plain.take(BLOCK_BYTES), &mut encoder)? == 0 {
        return Ok(false);
    }
    let mut member = encoder.finish()?;
    let length = (member.len() as u32).to_le_bytes();
    member.get_mut(LENGTH_AT..).ok_or_else(damaged)?.write_all(&length)?;
    out.write_all(&member).map(|()| true)
}

fn members(file: &File) -> io::Result<Vec<Member>> {
    let (mut members, mut offset, end) = (Vec::new(), 0, file.metadata()?.len());
    while offset < end {
        let mut subfield = [0; 8];
        file.read_exact_at(&mut subfield, offset + SUBFIELD_AT as u64).map_err(|_| damaged())?;
        let [b'C', b'1', 4, 0, length @ ..] = subfield else { return Err(damaged()) };
        let length = u32::from_le_bytes(length);
        if !(LENGTH_AT as u64..2 * BLOCK_BYTES).contains(&length.into()) {
            return Err(damaged());
        }
        members.push(Member { offset, length });
        offset += u64::from(length);
    }
    Ok(members)
}

fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it is damaged, or another program compressed it")
}
