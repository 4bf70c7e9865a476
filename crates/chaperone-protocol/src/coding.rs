//! `Content-Encoding`, undone within a limit.

use std::io::{self, Write};

use bytes::Bytes;
use chaperone_policy::Size;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;

/// 8 MiB, the most that HTTP lets a zstd stream ask for.
const ZSTD_WINDOW_LOG: u32 = 23;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Identity,
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

/// Each message completes "the body ...".
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CodingError {
    #[error("has a Content-Encoding other than one of gzip, deflate, br and zstd")]
    Unknown,
    #[error("does not decompress as its Content-Encoding says, or has more after its end")]
    Corrupt,
    #[error("is larger than the limit of {0} once decompressed")]
    TooLarge(Size),
}

impl Coding {
    pub fn of(headers: &HeaderMap) -> Result<Self, CodingError> {
        let mut values = headers.get_all(CONTENT_ENCODING).iter();
        match (values.next(), values.next()) {
            (None, _) => Ok(Self::Identity),
            (Some(name), None) => {
                match name.as_bytes().trim_ascii().to_ascii_lowercase().as_slice() {
                    b"" | b"identity" => Ok(Self::Identity),
                    b"gzip" | b"x-gzip" => Ok(Self::Gzip),
                    b"deflate" => Ok(Self::Deflate),
                    b"br" => Ok(Self::Brotli),
                    b"zstd" => Ok(Self::Zstd),
                    _ => Err(CodingError::Unknown),
                }
            }
            _ => Err(CodingError::Unknown),
        }
    }

    pub fn decode(self, body: &Bytes, limit: Size) -> Result<Bytes, CodingError> {
        if self == Self::Identity || body.is_empty() {
            return Ok(body.clone());
        }
        let mut decoder = Decoder::new(self, limit)?;
        decoder.write(body)?;
        decoder.finish().map(Into::into)
    }
}

/// Decodes a stream piece by piece. The limit is on what one piece may expand to.
pub struct Decoder {
    inner: Inner,
    limit: Size,
}

enum Inner {
    Identity(Output),
    Gzip(Box<flate2::write::GzDecoder<Output>>),
    Deflate(flate2::write::ZlibDecoder<Output>),
    Brotli(Box<brotli::DecompressorWriter<Output>>),
    Zstd(zstd::stream::zio::Writer<Output, zstd::stream::raw::Decoder<'static>>),
}

impl Decoder {
    pub fn new(coding: Coding, limit: Size) -> Result<Self, CodingError> {
        let output = Output { bytes: Vec::new(), limit: limit.0, overflowed: false };
        let inner = match coding {
            Coding::Identity => Inner::Identity(output),
            Coding::Gzip => Inner::Gzip(Box::new(flate2::write::GzDecoder::new(output))),
            Coding::Deflate => Inner::Deflate(flate2::write::ZlibDecoder::new(output)),
            Coding::Brotli => {
                Inner::Brotli(Box::new(brotli::DecompressorWriter::new(output, 1 << 15)))
            }
            Coding::Zstd => {
                let mut raw = zstd::stream::raw::Decoder::new().or(Err(CodingError::Corrupt))?;
                let window = zstd::stream::raw::DParameter::WindowLogMax(ZSTD_WINDOW_LOG);
                raw.set_parameter(window).or(Err(CodingError::Corrupt))?;
                Inner::Zstd(zstd::stream::zio::Writer::new(output, raw))
            }
        };
        Ok(Self { inner, limit })
    }

    /// What `piece` adds to the decoded stream.
    pub fn push(&mut self, piece: &[u8]) -> Result<Vec<u8>, CodingError> {
        self.write(piece)?;
        Ok(std::mem::take(&mut self.output().bytes))
    }

    /// The rest of the decoded stream. It fails if the stream was cut short.
    pub fn finish(mut self) -> Result<Vec<u8>, CodingError> {
        let finished = match &mut self.inner {
            Inner::Identity(_) => Ok(()),
            Inner::Gzip(decoder) => decoder.try_finish(),
            // This decoder does not tell whether it saw the end. One that has takes no more.
            Inner::Deflate(decoder) => match decoder.write(&[0]) {
                Ok(0) => Ok(()),
                _ => Err(io::ErrorKind::UnexpectedEof.into()),
            },
            Inner::Brotli(decoder) => decoder.close(),
            Inner::Zstd(decoder) => decoder.finish(),
        };
        self.explain(finished)?;
        Ok(std::mem::take(&mut self.output().bytes))
    }

    fn write(&mut self, piece: &[u8]) -> Result<(), CodingError> {
        let writer: &mut dyn Write = match &mut self.inner {
            Inner::Identity(output) => output,
            Inner::Gzip(decoder) => decoder,
            Inner::Deflate(decoder) => decoder,
            Inner::Brotli(decoder) => decoder,
            Inner::Zstd(decoder) => decoder,
        };
        let written = writer.write_all(piece).and_then(|()| writer.flush());
        self.explain(written)
    }

    fn explain(&mut self, result: io::Result<()>) -> Result<(), CodingError> {
        if self.output().overflowed {
            return Err(CodingError::TooLarge(self.limit));
        }
        result.or(Err(CodingError::Corrupt))
    }

    fn output(&mut self) -> &mut Output {
        match &mut self.inner {
            Inner::Identity(output) => output,
            Inner::Gzip(decoder) => decoder.get_mut(),
            Inner::Deflate(decoder) => decoder.get_mut(),
            Inner::Brotli(decoder) => decoder.get_mut(),
            Inner::Zstd(decoder) => decoder.writer_mut(),
        }
    }
}

struct Output {
    bytes: Vec<u8>,
    limit: usize,
    overflowed: bool,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.overflowed |= self.bytes.len() + bytes.len() > self.limit;
        if self.overflowed {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests;
