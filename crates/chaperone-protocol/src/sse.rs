//! Server-sent events, read under any legal framing and any split of the bytes.

use std::ops::Range;

const BYTE_ORDER_MARK: char = '\u{feff}';
/// What an idle stream keeps of its buffer after a large event.
const IDLE_CAPACITY: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SseError {
    #[error("an event of its stream is longer than {0} bytes")]
    TooLong(usize),
    #[error("an event of its stream is not valid UTF-8")]
    NotUtf8,
}

/// Cuts a stream into events. Their raw bytes and then [`Reader::rest`] add up to the stream.
#[derive(Debug)]
pub struct Reader {
    max_event_bytes: usize,
    buffer: Vec<u8>,
    /// Where the event being read starts.
    start: usize,
    /// Where its unfinished line starts.
    line: usize,
    /// How far line ends have been looked for, so that no byte is looked at twice.
    scanned: usize,
    /// The last line ended in a CR whose LF, if it has one, had not arrived.
    after_cr: bool,
}

impl Reader {
    pub fn new(max_event_bytes: usize) -> Self {
        Self { max_event_bytes, buffer: Vec::new(), start: 0, line: 0, scanned: 0, after_cr: false }
    }

    /// Adds bytes. Call [`Reader::next_event`] until it gives `None` before adding more.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next whole event. Comments and bare blank lines come as events without data.
    pub fn next_event(&mut self) -> Result<Option<Event>, SseError> {
        let end = self.event_end();
        if end.unwrap_or(self.buffer.len()) - self.start > self.max_event_bytes {
            return Err(SseError::TooLong(self.max_event_bytes));
        }
        let Some(end) = end else {
            self.forget_what_was_read();
            return Ok(None);
        };
        let raw = self.buffer.get(self.start..end).unwrap_or_default();
        let raw = str::from_utf8(raw).map_err(|_| SseError::NotUtf8)?;
        self.start = end;
        Ok(Some(Event::parse(raw.to_owned())))
    }

    /// The bytes of an unfinished event. A stream that ends with some was cut short.
    pub fn rest(&self) -> &[u8] {
        self.buffer.get(self.start..).unwrap_or_default()
    }

    fn event_end(&mut self) -> Option<usize> {
        loop {
            let unread = self.buffer.get(self.scanned..).filter(|unread| !unread.is_empty())?;
            if std::mem::take(&mut self.after_cr) && unread.starts_with(b"\n") {
                // An event does not wait for the LF of its last CRLF, so that LF goes alone.
                let alone = self.scanned == self.start;
                self.scanned += 1;
                self.line = self.scanned;
                if alone {
                    return Some(self.scanned);
                }
                continue;
            }
            let Some(found) = memchr::memchr2(b'\r', b'\n', unread) else {
                self.scanned = self.buffer.len();
                return None;
            };
            let ending = unread.get(found..).unwrap_or_default();
            let blank = self.scanned + found == self.line;
            self.after_cr = ending == b"\r";
            self.scanned += found + if ending.starts_with(b"\r\n") { 2 } else { 1 };
            self.line = self.scanned;
            if blank {
                return Some(self.scanned);
            }
        }
    }

    fn forget_what_was_read(&mut self) {
        let read = std::mem::take(&mut self.start);
        if read > 0 {
            self.buffer.drain(..read);
            self.buffer.shrink_to(IDLE_CAPACITY);
            self.line -= read;
            self.scanned -= read;
        }
    }
}

/// One event, with the bytes that it came as.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Event {
    raw: String,
    name: Option<Range<usize>>,
    id: Option<Range<usize>>,
    data: Data,
    has_unknown_field: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
enum Data {
    #[default]
    None,
    Line(Range<usize>),
    Joined(String),
}

impl Event {
    /// The event that [`write`] would append.
    pub fn new(name: Option<&str>, id: Option<&str>, data: &[u8]) -> Self {
        let mut raw = Vec::new();
        write(&mut raw, name, id, data);
        Self::parse(String::from_utf8_lossy(&raw).into_owned())
    }

    /// The event as it came, with the blank line that ends it.
    pub fn raw(&self) -> &[u8] {
        self.raw.as_bytes()
    }

    pub fn name(&self) -> Option<&str> {
        self.raw.get(self.name.clone()?)
    }

    pub fn id(&self) -> Option<&str> {
        self.raw.get(self.id.clone()?)
    }

    /// The data lines, joined by LF. It is empty if there are none.
    pub fn data(&self) -> &str {
        match &self.data {
            Data::None => "",
            Data::Line(span) => self.raw.get(span.clone()).unwrap_or_default(),
            Data::Joined(text) => text,
        }
    }

    /// Whether it has a line that the standard ignores. Some clients read such lines as JSON.
    pub fn has_unknown_field(&self) -> bool {
        self.has_unknown_field
    }

    /// Appends this event to `out`, with its name and id but other data.
    pub fn write_with_data(&self, out: &mut Vec<u8>, data: &[u8]) {
        write(out, self.name(), self.id(), data);
    }

    fn parse(raw: String) -> Self {
        let mut event = Self::default();
        // Any event may be the first that a client sees, once others have been taken out.
        let lines = raw.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&raw);
        let mut start = raw.len() - lines.len();
        for end in memchr::memchr2_iter(b'\r', b'\n', raw.as_bytes()) {
            let line = raw.get(start..end).unwrap_or_default();
            let (field, value) = line.split_once(':').unwrap_or((line, ""));
            let value = value.strip_prefix(' ').unwrap_or(value);
            let span = end - value.len()..end;
            match field {
                "data" => event.data.add_line(&raw, span),
                "event" => event.name = Some(span),
                "id" if !value.contains('\0') => event.id = Some(span),
                "" | "id" | "retry" => {}
                _ => event.has_unknown_field = true,
            }
            start = end + 1;
        }
        Self { raw, ..event }
    }
}

impl Data {
    fn add_line(&mut self, raw: &str, span: Range<usize>) {
        let text = |span: &Range<usize>| raw.get(span.clone()).unwrap_or_default();
        match self {
            Self::None => *self = Self::Line(span),
            Self::Line(first) => *self = Self::Joined([text(first), text(&span)].join("\n")),
            Self::Joined(joined) => joined.extend(["\n", text(&span)]),
        }
    }
}

/// Appends an event to `out`. No argument can end the event early or add a field to it.
pub fn write(out: &mut Vec<u8>, name: Option<&str>, id: Option<&str>, data: &[u8]) {
    let is_line_end = |byte: &u8| matches!(byte, b'\r' | b'\n');
    for (field, value) in [("event: ", name), ("id: ", id)] {
        if let Some(value) = value {
            out.extend_from_slice(field.as_bytes());
            out.extend(value.bytes().filter(|byte| !is_line_end(byte)));
            out.push(b'\n');
        }
    }
    for line in data.split(is_line_end) {
        out.extend_from_slice(b"data: ");
        out.extend_from_slice(line);
        out.push(b'\n');
    }
    out.push(b'\n');
}

#[cfg(test)]
mod tests;
