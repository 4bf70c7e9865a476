//! Reads an answer for `injection: flag`, which never changes it or holds it back.

use bytes::Bytes;
use chaperone_detect::document::Document;
use chaperone_engine::ResultInspection;
use chaperone_policy::Size;
use chaperone_protocol::rest::{Charset, Cutter, MediaType, Unreadable};
use http::HeaderMap;

pub(super) async fn whole(
    inspection: &ResultInspection<'_>,
    headers: &HeaderMap,
    body: &Bytes,
    limit: Size,
) {
    if !inspection.is_wanted() {
        return;
    }
    let Ok(decoded) = super::decoded(headers, body, limit).await else {
        return inspection.skip();
    };
    if let Some((_, text)) = Charset::read(&decoded) {
        _ = inspection.whole(&mut vec![Document::text(text)]).await;
    }
}

/// Follows an answer whose pieces the agent has already had.
pub(super) struct Watch<'a> {
    inspection: ResultInspection<'a>,
    /// `None` once there is nothing more to read.
    cutter: Option<Cutter>,
    /// How much more of a download is read. A stream has no such end.
    left: Option<usize>,
}

impl<'a> Watch<'a> {
    pub fn new(inspection: ResultInspection<'a>, headers: &HeaderMap, limit: Size) -> Self {
        let cutter = inspection.is_wanted().then(|| Cutter::new(headers, limit));
        let cutter = cutter.and_then(|cutter| cutter.inspect_err(|_| inspection.skip()).ok());
        let is_stream = MediaType::of(headers).is_some_and(|media| media.is_stream());
        Self { inspection, cutter, left: (!is_stream).then_some(limit.0) }
    }

    /// `None` is the end of the answer.
    pub async fn see(&mut self, piece: Option<&[u8]>) {
        let Some(mut cutter) = self.cutter.take().filter(|_| self.inspection.is_wanted()) else {
            return;
        };
        let mut texts = match cutter.push(piece) {
            Ok(batch) => batch.texts,
            Err(Unreadable::NotText) => return,
            Err(_) => return self.inspection.skip(),
        };
        match &mut self.left {
            None => _ = self.inspection.more(&mut texts).await,
            Some(left) => {
                _ = self.inspection.whole(&mut texts).await;
                *left = left.saturating_sub(texts.iter().map(|text| text.as_str().len()).sum());
                if *left == 0 {
                    return self.inspection.skip();
                }
            }
        }
        self.cutter = Some(cutter);
    }
}
