//! What a session's notes add up to, and the notes as bytes.

use std::collections::BTreeSet;

use chaperone_detect::recall::{DecodeError, Passage, Recall};

use super::Note;
use crate::StoreError;
use crate::embedded::frame::{Fields, put_bytes};

pub(super) const MAX_MARKS: usize = 4096;
pub(super) const MAX_MARK_BYTES: usize = 512;

const TEXT: u8 = 1;
const MARK: u8 = 2;
const WHAT: &str = "a stored session";

pub(super) struct Memory {
    pub recall: Recall,
    limit: usize,
    marks: BTreeSet<String>,
    mark_bytes: usize,
}

impl Memory {
    pub fn new(limit: usize) -> Self {
        Self { recall: Recall::new(limit), limit, marks: BTreeSet::new(), mark_bytes: 0 }
    }

    pub fn of(notes: Vec<Note>, limit: usize) -> Self {
        let mut memory = Self::new(limit);
        memory.extend(notes);
        memory
    }

    pub fn has_mark(&self, mark: &str) -> bool {
        self.marks.contains(mark)
    }

    /// Whether `news` would give it the last of these marks.
    pub fn would_complete(&self, news: &[Note], marks: &[&str]) -> bool {
        let is_new =
            |mark: &&str| news.iter().any(|note| matches!(note, Note::Mark(new) if new == mark));
        marks.iter().any(is_new) && marks.iter().all(|mark| is_new(mark) || self.has_mark(mark))
    }

    pub fn bytes(&self) -> usize {
        self.recall.bytes() + self.mark_bytes
    }

    pub fn set_limit(&mut self, limit: usize) {
        if limit != self.limit {
            *self = Self::of(self.notes(), limit);
        }
    }

    /// The notes that would change it. Marks cannot be forgotten, so one too many is an error.
    pub fn news(&self, notes: Vec<Note>) -> Result<Vec<Note>, StoreError> {
        let mut news = Vec::new();
        let mut marks = self.marks.len();
        for note in notes {
            match note {
                Note::Text(passage) => news.extend(self.recall.news(passage).map(Note::Text)),
                Note::Mark(mark) if self.has_mark(&mark) => {}
                Note::Mark(mark) if mark.len() > MAX_MARK_BYTES => {
                    let what = "a session's mark";
                    return Err(StoreError::TooLarge { what, limit: MAX_MARK_BYTES });
                }
                Note::Mark(_) if marks >= MAX_MARKS => {
                    return Err(StoreError::Full("marks in this session"));
                }
                mark @ Note::Mark(_) => {
                    marks += 1;
                    news.push(mark);
                }
            }
        }
        Ok(news)
    }

    pub fn extend(&mut self, notes: Vec<Note>) {
        for note in notes {
            match note {
                Note::Text(passage) => self.recall.add(passage),
                Note::Mark(mark) => {
                    let bytes = mark.len() + 2 * size_of::<String>();
                    self.mark_bytes += if self.marks.insert(mark) { bytes } else { 0 };
                }
            }
        }
    }

    /// The shortest log that gives this memory again.
    pub fn notes(&self) -> Vec<Note> {
        let marks = self.marks.iter().cloned().map(Note::Mark);
        marks.chain(self.recall.passages().into_iter().map(Note::Text)).collect()
    }
}

pub(super) fn encode(notes: &[Note], out: &mut Vec<u8>) {
    for note in notes {
        match note {
            Note::Text(passage) => {
                out.push(TEXT);
                passage.encode(out);
            }
            Note::Mark(mark) => {
                out.push(MARK);
                put_bytes(out, mark.as_bytes());
            }
        }
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<Vec<Note>, StoreError> {
    let mut fields = Fields(bytes);
    let mut notes = Vec::new();
    while let Some(&kind) = fields.0.split_off_first() {
        notes.push(match kind {
            TEXT => Note::Text(Passage::decode(&mut fields.0).map_err(unreadable)?),
            MARK => {
                let mark = fields.bytes().and_then(|mark| str::from_utf8(mark).ok());
                Note::Mark(mark.ok_or(StoreError::Damaged(WHAT))?.to_owned())
            }
            _ => return Err(StoreError::Damaged(WHAT)),
        });
    }
    Ok(notes)
}

fn unreadable(error: DecodeError) -> StoreError {
    match error {
        DecodeError::Newer { found, known } => {
            StoreError::NewerFormat { what: WHAT, found: found.into(), known: known.into() }
        }
        DecodeError::Damaged => StoreError::Damaged(WHAT),
    }
}
