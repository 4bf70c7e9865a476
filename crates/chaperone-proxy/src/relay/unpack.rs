//! An answer's `Content-Encoding`, undone once for all that read the answer.
//!
//! A few bytes can unpack into megabytes, so all but a little is unpacked on another thread.

use bytes::Bytes;
use chaperone_policy::Size;
use chaperone_protocol::coding::{Coding, CodingError, Decoder};
use http::HeaderMap;
use tokio::sync::Semaphore;

use super::SMALL;

/// About one event of a stream, which a thread's hand-over would only delay.
const SMALL_PIECE: usize = 1 << 10;

/// Unpacking takes no more threads than this from the calls being served.
static UNPACKERS: Semaphore = Semaphore::const_new(2);

pub(crate) async fn decoded(
    headers: &HeaderMap,
    body: &Bytes,
    limit: Size,
) -> Result<Bytes, CodingError> {
    let coding = Coding::of(headers)?;
    match coding.decode(body, Size(limit.0.min(SMALL))) {
        Err(CodingError::TooLarge(_)) if limit.0 > SMALL => {
            let body = body.clone();
            elsewhere(move || coding.decode(&body, limit)).await
        }
        decoded => decoded,
    }
}

/// For an answer that is passed on in pieces.
pub(super) struct Unpacker {
    coding: Coding,
    limit: Size,
    /// Made with the first byte, so an answer without a body is not taken for a cut one.
    decoder: Option<Box<Decoder>>,
}

impl Unpacker {
    pub fn new(headers: &HeaderMap, limit: Size) -> Result<Self, CodingError> {
        Ok(Self { coding: Coding::of(headers)?, limit, decoder: None })
    }

    /// What `piece` adds to the answer. `None` is its end. Nothing may follow an error.
    pub async fn push(&mut self, piece: Option<&Bytes>) -> Result<Bytes, CodingError> {
        let piece = match piece {
            Some(piece) if self.coding == Coding::Identity || piece.is_empty() => {
                return Ok(piece.clone());
            }
            Some(piece) => piece.clone(),
            None => {
                let rest = self.decoder.take().map(|decoder| decoder.finish()).transpose()?;
                return Ok(rest.unwrap_or_default().into());
            }
        };
        let mut decoder = match self.decoder.take() {
            Some(decoder) => decoder,
            None => Box::new(Decoder::new(self.coding, self.limit)?),
        };
        let is_small = piece.len() <= SMALL_PIECE;
        let work = move || decoder.push(&piece).map(|bytes| (bytes, decoder));
        let (bytes, decoder) = if is_small { work() } else { elsewhere(work).await }?;
        self.decoder = Some(decoder);
        Ok(bytes.into())
    }
}

async fn elsewhere<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, CodingError> + Send + 'static,
) -> Result<T, CodingError> {
    let _turn = UNPACKERS.acquire().await;
    tokio::task::spawn_blocking(work).await.unwrap_or(Err(CodingError::Corrupt))
}
