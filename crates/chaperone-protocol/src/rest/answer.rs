//! An answer that arrives in pieces, cut into texts that can each be inspected alone.

use chaperone_call::shown;
use chaperone_detect::document::Document;
use chaperone_policy::Size;
use http::HeaderMap;

use super::MediaType;
use crate::sse::{self, Event, SseError};

const WINDOW_BYTES: usize = 256 << 10;
/// So that a sentence on a cut is whole in one of the windows.
const OVERLAP_BYTES: usize = 1 << 10;

/// Each message completes "it ...".
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("has a part that is larger than the limit of {0}")]
    TooLong(Size),
    #[error("is not text in UTF-8")]
    NotText,
}

pub struct Cutter {
    form: Form,
    limit: Size,
}

enum Form {
    Events(sse::Reader),
    Lines(Vec<u8>),
    /// For an answer that is no stream. They overlap, so they can be read but not written back.
    Windows(Vec<u8>),
}

/// The events or lines that one piece completed.
#[derive(Default)]
pub struct Batch {
    /// One for each line. Two for each event: its data, and its other lines.
    pub texts: Vec<Document<'static>>,
    /// Each with the length that it really came with.
    events: Vec<(Event, usize)>,
}

impl Cutter {
    pub fn new(headers: &HeaderMap, limit: Size) -> Self {
        let form = match MediaType::of(headers) {
            Some(media) if media.is("text/event-stream") => Form::Events(sse::Reader::new(limit.0)),
            Some(media) if media.is_stream() => Form::Lines(Vec::new()),
            _ => Form::Windows(Vec::new()),
        };
        Self { form, limit }
    }

    pub fn has_events(&self) -> bool {
        matches!(self.form, Form::Events(_))
    }

    /// Takes the next piece, with the answer's `Content-Encoding` undone.
    pub fn push(&mut self, bytes: &[u8], is_last: bool) -> Result<Batch, Unreadable> {
        let mut batch = Batch::default();
        if bytes.contains(&0) {
            return Err(Unreadable::NotText);
        }
        match &mut self.form {
            Form::Events(reader) => {
                batch.add_events(reader, bytes, is_last).map_err(|error| match error {
                    SseError::TooLong(_) => Unreadable::TooLong(self.limit),
                    SseError::NotUtf8 => Unreadable::NotText,
                })?
            }
            Form::Lines(held) => {
                let ended = memchr::memrchr(b'\n', bytes).map_or(0, |at| held.len() + at + 1);
                held.extend_from_slice(bytes);
                let lines = held.drain(..if is_last { held.len() } else { ended });
                let text = str::from_utf8(lines.as_slice()).or(Err(Unreadable::NotText))?;
                batch
                    .texts
                    .extend(text.split_inclusive('\n').map(|line| Document::text(line.to_owned())));
                drop(lines);
                if held.len() > self.limit.0 {
                    return Err(Unreadable::TooLong(self.limit));
                }
            }
            Form::Windows(held) => {
                held.extend_from_slice(bytes);
                if is_last || held.len() >= WINDOW_BYTES {
                    batch.texts.push(Document::text(String::from_utf8_lossy(held).into_owned()));
                    held.drain(..held.len().saturating_sub(OVERLAP_BYTES));
                }
            }
        }
        Ok(batch)
    }
}

impl Batch {
    /// The bytes to send on. What was not edited is as it came.
    pub fn into_bytes(self) -> Vec<u8> {
        if self.events.is_empty() {
            return self.texts.iter().flat_map(|line| line.as_str().bytes()).collect();
        }
        let mut out = Vec::new();
        for ((event, length), [data, others]) in self.events.iter().zip(self.texts.as_chunks().0) {
            if data.edited().or(others.edited()).is_none() {
                out.extend_from_slice(event.raw().get(..*length).unwrap_or_default());
                continue;
            }
            let others = others.edited().map_or_else(|| other_lines(event).join("\n"), Into::into);
            others
                .lines()
                .filter(|line| !line.is_empty())
                .for_each(|line| out.extend(line.bytes().chain(*b"\n")));
            match event.data() {
                "" => out.push(b'\n'),
                _ => sse::write(&mut out, None, None, data.as_str().as_bytes()),
            }
        }
        out
    }

    fn add_events(
        &mut self,
        reader: &mut sse::Reader,
        bytes: &[u8],
        is_last: bool,
    ) -> Result<(), SseError> {
        reader.push(bytes);
        while let Some(event) = reader.next_event()? {
            self.add_event(event.raw().len(), event);
        }
        // A client that reads lines gets an unfinished event too.
        let unfinished = reader.rest().len();
        if is_last && unfinished > 0 {
            reader.push(b"\n\n");
            reader.next_event()?.into_iter().for_each(|event| self.add_event(unfinished, event));
        }
        Ok(())
    }

    fn add_event(&mut self, length: usize, event: Event) {
        let says_nothing = |line: &&str| {
            line.split_once(':').is_some_and(|(field, value)| {
                matches!(field, "event" | "id" | "retry") && shown(value.trim()) == value.trim()
            })
        };
        let others = other_lines(&event);
        let others =
            if others.iter().all(says_nothing) { String::new() } else { others.join("\n") };
        self.texts.extend([event.data().to_owned(), others].map(Document::text));
        self.events.push((event, length));
    }
}

fn other_lines(event: &Event) -> Vec<&str> {
    let raw = str::from_utf8(event.raw()).unwrap_or_default();
    let lines = raw.strip_prefix('\u{feff}').unwrap_or(raw).split(['\r', '\n']);
    lines.filter(|line| !line.is_empty() && line.split(':').next() != Some("data")).collect()
}

#[cfg(test)]
mod tests;
