//! JSON, which the YAML parser would read too, but several times slower.

use std::rc::Rc;

use jiter::{Jiter, JiterError, Peek};

use super::{Kind, MAX_DEPTH, Node, Noticed, Unparsed, too_deep};

pub(super) fn parse(text: &str, noticed: &mut Noticed) -> Result<Node, Unparsed> {
    let jiter = Jiter::new(text.as_bytes());
    let mut reader = Reader { text, jiter, noticed, counted: 0, line: 1 };
    let root = reader.node(0).and_then(|root| Ok(reader.jiter.finish().map(|()| root)?));
    root.map_err(|stop| match stop {
        Stop::TooDeep => too_deep(reader.line),
        Stop::Syntax(error) => {
            (reader.line_at(error.index), format!("invalid JSON: {}", error.error_type))
        }
    })
}

enum Stop {
    Syntax(JiterError),
    TooDeep,
}

impl From<JiterError> for Stop {
    fn from(error: JiterError) -> Self {
        Self::Syntax(error)
    }
}

struct Reader<'a> {
    text: &'a str,
    jiter: Jiter<'a>,
    noticed: &'a mut Noticed,
    /// The index up to which lines have been counted.
    counted: usize,
    line: usize,
}

impl Reader<'_> {
    fn line_at(&mut self, index: usize) -> usize {
        let passed = self.text.as_bytes().get(self.counted..index).unwrap_or_default();
        self.line += memchr::memchr_iter(b'\n', passed).count();
        self.counted = index;
        self.line
    }

    fn node(&mut self, depth: usize) -> Result<Node, Stop> {
        let peek = self.jiter.peek()?;
        let start = self.jiter.current_index();
        let line = self.line_at(start);
        let kind = match peek {
            _ if depth > MAX_DEPTH => return Err(Stop::TooDeep),
            Peek::Object => {
                let mut entries = Vec::new();
                let mut next = self.jiter.known_object()?.map(Rc::from);
                while let Some(key) = next {
                    entries.push((key, self.node(depth + 1)?));
                    next = self.jiter.next_key()?.map(Rc::from);
                }
                return Ok(self.noticed.map(line, entries));
            }
            Peek::Array => {
                let mut items = Vec::new();
                let mut next = self.jiter.known_array()?;
                while next.is_some() {
                    items.push(self.node(depth + 1)?);
                    next = self.jiter.array_step()?;
                }
                Kind::List(items.into())
            }
            Peek::String => Kind::Quoted(self.jiter.known_str()?.into()),
            _ => {
                self.jiter.known_skip(peek)?;
                let written = self.text.get(start..self.jiter.current_index());
                Kind::Plain(written.unwrap_or_default().into())
            }
        };
        Ok(self.noticed.node(line, kind))
    }
}
