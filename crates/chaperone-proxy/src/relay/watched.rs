//! An answer that no rule changes or holds back: it is remembered, and read for `injection: flag`.

use bytes::Bytes;
use chaperone_call::Refusal;
use chaperone_detect::document::Document;
use chaperone_engine::ResultInspection;
use chaperone_policy::Size;
use chaperone_protocol::rest::{Charset, Cutter, Unreadable};
use http::HeaderMap;

use super::unpack::{Unpacker, decoded};
use crate::results::Results;

pub(super) struct Watched<'a> {
    /// `None` if nothing wants the result.
    pub results: Option<Results<'a>>,
    pub inspection: ResultInspection<'a>,
    pub limit: Size,
}

/// The same for an answer that is passed on in pieces.
pub(super) struct Following<'a> {
    watched: Watched<'a>,
    /// `None` once the answer has turned out to be unreadable.
    unpacker: Option<Unpacker>,
    /// `None` once there is nothing more to inspect.
    cutter: Option<Cutter>,
    /// How much more of a download is inspected. A stream has no such end.
    left: Option<usize>,
}

impl<'a> Watched<'a> {
    pub async fn whole(&self, headers: &HeaderMap, body: &Bytes) -> Result<(), Refusal> {
        let is_inspected = self.inspection.is_wanted();
        if self.results.is_none() && !is_inspected {
            return Ok(());
        }
        let decoded = decoded(headers, body, self.limit).await;
        let text = decoded.as_deref().ok().and_then(Charset::read).map(|(_, text)| text);
        if let Some(results) = &self.results {
            results.whole(text.as_deref()).await?;
        }
        match text {
            _ if !is_inspected => {}
            Some(text) => _ = self.inspection.whole(&mut vec![Document::text(text)]).await,
            None if decoded.is_err() => self.inspection.skip(),
            None => {}
        }
        Ok(())
    }

    pub fn follow(self, headers: &HeaderMap, is_stream: bool) -> Following<'a> {
        Following {
            unpacker: Unpacker::new(headers, self.limit).ok(),
            cutter: self.inspection.is_wanted().then(|| Cutter::new(headers, self.limit)),
            left: (!is_stream).then_some(self.limit.0),
            watched: self,
        }
    }
}

impl Following<'_> {
    /// Comes before the agent has the piece, and gives it unpacked. `None` is the answer's end.
    pub async fn remember(&mut self, piece: Option<&Bytes>) -> Result<Bytes, Refusal> {
        let Watched { results, inspection, .. } = &mut self.watched;
        if results.is_none() && self.cutter.is_none() {
            return Ok(Bytes::new());
        }
        let unpacked = match &mut self.unpacker {
            Some(unpacker) => unpacker.push(piece).await.ok(),
            None => None,
        };
        if unpacked.is_none() {
            self.unpacker = None;
            self.cutter.take().inspect(|_| inspection.skip());
        }
        if let Some(results) = results {
            match &unpacked {
                Some(bytes) => results.piece(bytes, piece.is_none()).await?,
                None => results.unreadable().await?,
            }
        }
        Ok(unpacked.unwrap_or_default())
    }

    /// Comes after the agent has it, as nothing waits for a flag.
    pub async fn inspect(&mut self, unpacked: &[u8], is_last: bool) {
        let inspection = &mut self.watched.inspection;
        let Some(mut cutter) = self.cutter.take().filter(|_| inspection.is_wanted()) else {
            return;
        };
        let mut texts = match cutter.push(unpacked, is_last) {
            Ok(batch) => batch.texts,
            Err(Unreadable::NotText) => return,
            Err(Unreadable::TooLong(_)) => return inspection.skip(),
        };
        match &mut self.left {
            None => _ = inspection.more(&mut texts).await,
            Some(left) => {
                _ = inspection.whole(&mut texts).await;
                *left = left.saturating_sub(texts.iter().map(|text| text.as_str().len()).sum());
                if *left == 0 {
                    return inspection.skip();
                }
            }
        }
        self.cutter = Some(cutter);
    }
}
