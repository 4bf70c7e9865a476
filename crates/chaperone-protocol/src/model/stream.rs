//! An answer that comes in pieces. What needs no change is passed on byte for byte.

use chaperone_call::json::{self, Node};
use chaperone_detect::redact::Counts;
use serde_json::json;

use super::answer::parse_object;
use super::fields::given;
use super::function::Hearing;
use super::mask::Mask;
use super::{AnswerError, Api, Judge, Meter, Rules, array, chat, gemini, messages, responses};
use crate::splice::Splice;
use crate::sse::{self, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Events,
    /// Gemini's stream without `alt=sse`.
    JsonArray,
}

pub struct Stream<J> {
    api: Api,
    reader: Reader,
    meter: Meter,
    checks: Option<(Filter, Hearing<J>)>,
    mask: Option<Mask>,
    hides_usage: bool,
    max_held_bytes: usize,
    held_bytes: usize,
}

enum Reader {
    Events(sse::Reader),
    JsonArray(array::Reader),
}

enum Filter {
    Chat(chat::StreamFilter),
    Responses(responses::StreamFilter),
    Messages(messages::StreamFilter),
    Gemini(gemini::Filter),
}

impl<J: Judge> Stream<J> {
    pub fn new(api: Api, framing: Framing, max_held_bytes: usize, rules: Rules<J>) -> Self {
        let reader = match framing {
            Framing::Events => Reader::Events(sse::Reader::new(max_held_bytes)),
            Framing::JsonArray => Reader::JsonArray(array::Reader::new(max_held_bytes)),
        };
        let filter = match api {
            Api::ChatCompletions => Filter::Chat(Default::default()),
            Api::Responses => Filter::Responses(Default::default()),
            Api::Messages => Filter::Messages(Default::default()),
            _ => Filter::Gemini(Default::default()),
        };
        let Rules { judge, mask, placeholders, hides_usage } = rules;
        let mask = Mask::new(api, mask, placeholders);
        let checks = judge.map(|judge| (filter, Hearing::new(judge)));
        let meter = Meter::default();
        Self { api, reader, meter, checks, mask, hides_usage, max_held_bytes, held_bytes: 0 }
    }

    pub fn meter(&self) -> &Meter {
        &self.meter
    }

    /// What has been masked in the prose so far.
    pub fn masked(&self) -> Counts {
        self.mask.as_ref().map(Mask::counts).unwrap_or_default()
    }

    /// Goes on measuring for an agent that has left, but uses none of its rates or approvals.
    pub fn stop_checking(&mut self) {
        self.checks = None;
    }

    /// Takes the provider's next bytes, and appends to `out` what the agent may now have.
    pub async fn push(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), AnswerError> {
        match &mut self.reader {
            Reader::Events(reader) => reader.push(bytes),
            Reader::JsonArray(reader) => reader.push(bytes),
        }
        loop {
            match &mut self.reader {
                Reader::Events(reader) => match reader.next_event()? {
                    Some(event) => self.event(&event, out).await?,
                    None => return Ok(()),
                },
                Reader::JsonArray(reader) => match reader.next_item()? {
                    Some(item) => self.item(item, out).await?,
                    None => return Ok(()),
                },
            }
        }
    }

    /// Takes the end of the provider's body. It fails unless the answer is complete.
    pub async fn finish(&mut self, out: &mut Vec<u8>) -> Result<(), AnswerError> {
        match &mut self.reader {
            Reader::JsonArray(reader) => {
                let closing = reader.closing().filter(|_| self.meter.has_ended());
                out.extend_from_slice(closing.ok_or(AnswerError::CutShort)?);
                return Ok(());
            }
            Reader::Events(reader) if reader.rest().is_empty() => {}
            // Some servers leave out the last blank line.
            Reader::Events(reader) => {
                reader.push(b"\n\n");
                let event = reader.next_event()?.unwrap_or_default();
                let is_whole = |data: Option<_>| data.is_some() || self.meter.has_ended();
                if !(is_done(&event) || payload(&event).is_ok_and(is_whole)) {
                    return Err(AnswerError::CutShort);
                }
                self.event(&event, out).await?;
            }
        }
        if !self.meter.has_ended() || self.is_holding() {
            return Err(AnswerError::CutShort);
        }
        self.close_texts(out).await
    }

    /// Appends the error that this API's clients raise in the middle of a stream.
    pub fn write_error(&self, message: &str, out: &mut Vec<u8>) {
        // An array that is never closed is an error to any client.
        let Reader::Events(_) = self.reader else { return };
        let error = json!({"type": "api_error", "code": "broken_stream", "message": message});
        let (name, data) = match self.api {
            Api::ChatCompletions => (None, json!({"error": error})),
            Api::Messages => (Some("error"), json!({"type": "error", "error": error})),
            Api::Responses => (
                Some("error"),
                json!({"type": "error", "code": "broken_stream", "message": message, "error": error}),
            ),
            _ => {
                (None, json!({"error": {"code": 502, "status": "UNAVAILABLE", "message": message}}))
            }
        };
        sse::write(out, name, None, data.to_string().as_bytes());
    }

    async fn event(&mut self, event: &Event, out: &mut Vec<u8>) -> Result<(), AnswerError> {
        if is_done(event) {
            return self.done(event, out).await;
        }
        let data = match payload(event) {
            Ok(Some(data)) => data,
            Err(error) if self.checks.is_some() || self.mask.is_some() => return Err(error),
            Ok(None) | Err(_) => {
                self.meter.saw_bytes(event.data().len());
                out.extend_from_slice(event.raw());
                return Ok(());
            }
        };
        self.meter.observe(self.api, &data);
        if self.hides_usage && chat::is_usage_alone(&data) {
            return Ok(());
        }
        let (body, mut splice) = (event.data().as_bytes(), Splice::default());
        if let Some(mask) = &mut self.mask {
            let before = mask.apply(body, &data, &mut splice)?;
            self.check_all(before, out).await?;
        }
        if splice.is_empty() {
            return self.check(event, &data, out).await;
        }
        self.check_all(vec![Event::new(event.name(), event.id(), &splice.apply(body))], out).await
    }

    /// Takes the `[DONE]` with which OpenAI and its kin end a stream.
    async fn done(&mut self, event: &Event, out: &mut Vec<u8>) -> Result<(), AnswerError> {
        if self.api == Api::ChatCompletions {
            (self.meter.closed, self.meter.is_final) = (true, true);
        }
        self.close_texts(out).await?;
        if let Some((Filter::Chat(filter), hearing)) = &mut self.checks {
            filter.release_all(hearing, out).await?;
        }
        out.extend_from_slice(event.raw());
        Ok(())
    }

    async fn close_texts(&mut self, out: &mut Vec<u8>) -> Result<(), AnswerError> {
        let rest = self.mask.as_mut().map(Mask::close_all).unwrap_or_default();
        self.check_all(rest, out).await
    }

    async fn check_all(
        &mut self,
        events: Vec<Event>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        for event in events {
            self.check(&event, &json::parse(event.data().as_bytes())?, out).await?;
        }
        Ok(())
    }

    /// Passes an event on through the function checks, if there are any.
    async fn check(
        &mut self,
        event: &Event,
        data: &Node<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), AnswerError> {
        match &mut self.checks {
            Some((filter, hearing)) if !event.data().is_empty() => match filter {
                Filter::Chat(filter) => filter.event(event, data, hearing, out).await?,
                Filter::Responses(filter) => filter.event(event, data, hearing, out).await?,
                Filter::Messages(filter) => filter.event(event, data, hearing, out).await?,
                Filter::Gemini(filter) => {
                    let mut splice = Splice::default();
                    filter.filter(event.data().as_bytes(), data, &mut splice, hearing).await?;
                    write_edited(event, splice, out);
                }
            },
            _ => out.extend_from_slice(event.raw()),
        }
        self.held_bytes = if self.is_holding() { self.held_bytes + event.raw().len() } else { 0 };
        if self.held_bytes > self.max_held_bytes {
            return Err(AnswerError::TooLong(self.max_held_bytes));
        }
        Ok(())
    }

    async fn item(&mut self, item: array::Item, out: &mut Vec<u8>) -> Result<(), AnswerError> {
        let (data, mut splice) = (json::parse(&item.json)?, Splice::default());
        self.meter.observe(self.api, &data);
        let before = self.mask.as_mut().map(|mask| mask.apply(&item.json, &data, &mut splice));
        let before = before.transpose()?.unwrap_or_default();
        let mut edited = splice.apply(&item.json);
        if let Some((Filter::Gemini(filter), hearing)) = &mut self.checks {
            let mut splice = Splice::default();
            filter.filter(&edited, &json::parse(&edited)?, &mut splice, hearing).await?;
            edited = splice.apply(&edited);
        }
        out.extend_from_slice(&item.lead);
        out.extend(before.iter().flat_map(|chunk| chunk.data().bytes().chain(*b",")));
        out.extend_from_slice(&edited);
        Ok(())
    }

    fn is_holding(&self) -> bool {
        match &self.checks {
            Some((Filter::Chat(filter), _)) => filter.is_holding(),
            Some((Filter::Responses(filter), _)) => filter.is_holding(),
            Some((Filter::Messages(filter), _)) => filter.is_holding(),
            Some((Filter::Gemini(_), _)) | None => false,
        }
    }
}

fn is_done(event: &Event) -> bool {
    event.data().trim_end() == "[DONE]" && !event.has_unknown_field()
}

/// The JSON that an event carries, if any.
fn payload(event: &Event) -> Result<Option<Node<'_>>, AnswerError> {
    if !event.has_unknown_field() {
        let data = Some(event.data()).filter(|data| !data.is_empty());
        return data.map(|data| parse_object(data.as_bytes())).transpose();
    }
    // Gemini writes an error as bare JSON, so its clients read any such line as a chunk.
    let bare = json::parse(event.raw()).ok();
    let error = bare.filter(|bare| bare.fields().len() == 1 && given(bare, "error").is_some());
    error.map(Some).ok_or(AnswerError::Irregular("a line is no field of an event"))
}

/// Appends an event, with the edits to its data if there are any.
pub(super) fn write_edited(event: &Event, splice: Splice, out: &mut Vec<u8>) {
    if splice.is_empty() {
        out.extend_from_slice(event.raw());
    } else {
        event.write_with_data(out, &splice.apply(event.data().as_bytes()));
    }
}
