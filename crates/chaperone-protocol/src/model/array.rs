//! Gemini's other stream: one JSON array, whose objects arrive one by one.

use super::AnswerError;

/// Cuts the array into objects. It only matches brackets; the objects are parsed afterwards.
#[derive(Debug)]
pub struct Reader {
    max_item_bytes: usize,
    buffer: Vec<u8>,
    /// Where the bytes that have not been handed out start.
    start: usize,
    scanned: usize,
    /// The length of the punctuation before the object being read.
    lead: usize,
    state: State,
    depth: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Unopened,
    Opened,
    AfterComma,
    AfterItem,
    InItem,
    InString,
    AfterBackslash,
    Closed,
}

/// An object, and the bracket or comma before it.
pub struct Item {
    pub lead: Vec<u8>,
    pub json: Vec<u8>,
}

impl Reader {
    pub fn new(max_item_bytes: usize) -> Self {
        let (buffer, state) = (Vec::new(), State::Unopened);
        Self { max_item_bytes, buffer, start: 0, scanned: 0, lead: 0, state, depth: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    pub fn next_item(&mut self) -> Result<Option<Item>, AnswerError> {
        while let Some(&byte) = self.buffer.get(self.scanned) {
            let was_inside = self.depth > 0;
            self.step(byte)?;
            self.scanned += 1;
            if self.scanned - self.start > self.max_item_bytes {
                return Err(AnswerError::TooLong(self.max_item_bytes));
            }
            if was_inside && self.depth == 0 {
                let read = self.buffer.get(self.start..self.scanned).unwrap_or_default();
                let (lead, json) = read.split_at_checked(self.lead).unwrap_or_default();
                self.start = self.scanned;
                return Ok(Some(Item { lead: lead.to_vec(), json: json.to_vec() }));
            }
        }
        if self.start > 0 {
            self.buffer = self.buffer.split_off(self.start);
            self.scanned -= std::mem::take(&mut self.start);
        }
        Ok(None)
    }

    /// What follows the last object, if the array was closed.
    pub fn closing(&self) -> Option<&[u8]> {
        self.buffer.get(self.start..).filter(|_| self.state == State::Closed)
    }

    fn step(&mut self, byte: u8) -> Result<(), AnswerError> {
        use State::*;
        self.state = match (self.state, byte) {
            (InString, b'\\') => AfterBackslash,
            (InString, b'"') => InItem,
            (InString | AfterBackslash, _) | (InItem, b'"') => InString,
            (InItem, b'{') => {
                self.depth += 1;
                InItem
            }
            (InItem, b'}') => {
                self.depth -= 1;
                if self.depth == 0 { AfterItem } else { InItem }
            }
            (InItem, _) | (_, b' ' | b'\t' | b'\r' | b'\n') => self.state,
            (Unopened, b'[') => Opened,
            (Opened | AfterComma, b'{') => {
                (self.depth, self.lead) = (1, self.scanned - self.start);
                InItem
            }
            (AfterItem, b',') => AfterComma,
            (Opened | AfterItem, b']') => Closed,
            _ => return Err(AnswerError::Irregular("a JSON array of objects was due")),
        };
        Ok(())
    }
}
