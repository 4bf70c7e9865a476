//! Keeps a credential out of the answer to the request that carried it.

use std::borrow::Cow;
use std::collections::VecDeque;

use bytes::Bytes;
use chaperone_engine::Scrubber;
use chaperone_policy::Size;
use chaperone_protocol::coding::{Coding, CodingError, Decoder};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderValue};

use crate::failure::Failure;

pub(super) const UNREADABLE: Failure =
    Failure::Broken("its encoding cannot be read, so it may hold the upstream's credential");

/// Stands between the pieces that a backend sends and those that the rest of the proxy reads.
pub(super) struct Scrubbing {
    /// `None` for a body that is known to be clean.
    scrubber: Option<Scrubber>,
    decoder: Option<Decoder>,
    read_ahead: VecDeque<Bytes>,
    is_empty: bool,
}

impl Scrubbing {
    pub fn plain(scrubber: Scrubber) -> Self {
        Self { scrubber: Some(scrubber), decoder: None, read_ahead: [].into(), is_empty: true }
    }

    /// For a compressed body. It keeps its bytes if all of it has been read and holds no secret.
    /// Any other is passed on decompressed.
    pub fn compressed(
        scrubber: Scrubber,
        (coding, limit): (Coding, Size),
        headers: &mut HeaderMap,
        (read_ahead, is_whole): (Vec<Bytes>, bool),
    ) -> Result<Self, Failure> {
        let is_clean = is_whole && {
            let body = read_ahead.concat().into();
            match coding.decode(&body, limit) {
                // A gzip header has room for a name and a comment, which are not compressed.
                Ok(plain) => [plain, body].iter().all(|text| !scrubber.finds(text)),
                Err(CodingError::TooLarge(_)) => false,
                Err(_) => return Err(UNREADABLE),
            }
        };
        let read_ahead = read_ahead.into();
        if is_clean {
            return Ok(Self { scrubber: None, decoder: None, read_ahead, is_empty: false });
        }
        headers.remove(CONTENT_ENCODING);
        headers.remove(CONTENT_LENGTH);
        let decoder = Some(Decoder::new(coding, limit).or(Err(UNREADABLE))?);
        Ok(Self { decoder, read_ahead, ..Self::plain(scrubber) })
    }

    pub fn read_ahead(&mut self) -> Option<Bytes> {
        self.read_ahead.pop_front()
    }

    /// What may be passed on now, which can be nothing.
    pub fn push(&mut self, mut piece: Bytes) -> Result<Bytes, Failure> {
        self.is_empty &= piece.is_empty();
        if let Some(decoder) = &mut self.decoder {
            piece = decoder.push(&piece).or(Err(UNREADABLE))?.into();
        }
        Ok(match self.scrubber.as_mut().map(|scrubber| scrubber.push(&piece)) {
            Some(Cow::Owned(clean)) => clean.into(),
            Some(Cow::Borrowed(_)) | None => piece,
        })
    }

    /// The rest, once the backend has sent all.
    pub fn finish(self) -> Result<Bytes, Failure> {
        let Some(mut scrubber) = self.scrubber else { return Ok(Bytes::new()) };
        let rest = self.decoder.filter(|_| !self.is_empty).map(Decoder::finish).transpose();
        let rest = rest.or(Err(UNREADABLE))?.unwrap_or_default();
        Ok([scrubber.push(&rest).into_owned(), scrubber.finish()].concat().into())
    }
}

pub(super) fn scrub_headers(scrubber: &Scrubber, headers: &mut HeaderMap) {
    let names = headers.keys().filter(|name| scrubber.finds(name.as_ref()));
    for name in names.cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
    for value in headers.values_mut() {
        if let Cow::Owned(clean) = scrubber.whole(value.as_bytes()) {
            *value = HeaderValue::from_bytes(&clean).unwrap_or(HeaderValue::from_static("*"));
        }
    }
}
