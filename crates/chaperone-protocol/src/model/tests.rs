mod functions;
mod redaction;
mod requests;
mod streams;
mod usage;

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use chaperone_call::{Control, Refusal};
use serde_json::{Value, json};

use super::*;
use crate::sse;

/// Allows each readable call but those to `pay`, and keeps what it was asked.
#[derive(Default)]
struct NoPaying(Vec<Proposal>);

impl Judge for &mut NoPaying {
    async fn judge(&mut self, proposal: Proposal) -> Result<(), Refusal> {
        self.0.push(proposal.clone());
        proposal.arguments.map_err(Refusal::malformed)?;
        match proposal.name.as_str() {
            "pay" => Err(Refusal::new(Control::AgentIdentity, "no grant")),
            _ => Ok(()),
        }
    }
}

impl NoPaying {
    fn asked(&self) -> Value {
        self.0.iter().map(|call| json!([call.name, call.arguments.as_ref().ok()])).collect()
    }
}

fn checked(judge: &mut NoPaying) -> Rules<&mut NoPaying> {
    Rules {
        judge: Some(judge),
        mask: Default::default(),
        placeholders: Default::default(),
        hides_usage: false,
    }
}

const NOTICE: &str = "[Chaperone refused the call to pay (agent_identity): no grant.]";

fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("nothing here waits"),
    }
}

fn events(all: &[Value]) -> Vec<u8> {
    let mut out = Vec::new();
    for data in all {
        let text = data.as_str().map_or_else(|| data.to_string(), str::to_owned);
        sse::write(&mut out, data["type"].as_str(), None, text.as_bytes());
    }
    out
}

fn parsed(stream: &[u8]) -> Vec<Value> {
    let mut reader = sse::Reader::new(1 << 20);
    reader.push(stream);
    let events = std::iter::from_fn(|| reader.next_event().unwrap());
    events.filter_map(|event| serde_json::from_str(event.data()).ok()).collect()
}

struct Relayed {
    out: Vec<u8>,
    end: Result<(), AnswerError>,
    meter: Meter,
    asked: Value,
}

fn relay(api: Api, framing: Framing, bytes: &[u8], piece: usize) -> Relayed {
    let (mut judge, mut out) = (NoPaying::default(), Vec::new());
    let mut stream = Stream::new(api, framing, 1 << 16, checked(&mut judge));
    let pushed = bytes.chunks(piece).try_for_each(|piece| now(stream.push(piece, &mut out)));
    let end = pushed.and_then(|()| now(stream.finish(&mut out)));
    let meter = stream.meter().clone();
    Relayed { out, end, meter, asked: judge.asked() }
}

fn streamed(api: Api, all: &[Value]) -> Relayed {
    relay(api, Framing::Events, &events(all), 7)
}

fn whole(api: Api, answer: &Value) -> Relayed {
    let (mut judge, mut meter) = (NoPaying::default(), Meter::default());
    let body = answer.to_string().into_bytes();
    let read = now(read_answer(api, &body, &mut meter, checked(&mut judge)));
    let out = read.clone().map(|edited| edited.unwrap_or(body)).unwrap_or_default();
    Relayed { out, end: read.map(drop), meter, asked: judge.asked() }
}

impl Relayed {
    fn json(&self) -> Value {
        serde_json::from_slice(&self.out).unwrap()
    }
}

fn chunk(delta: Value, finish_reason: Option<&str>) -> Value {
    json!({"id": "c", "choices": [{"index": 0, "delta": delta, "finish_reason": finish_reason}]})
}

fn fragment(index: u64, id: Option<&str>, name: Option<&str>, arguments: &str) -> Value {
    let function = json!({"name": name, "arguments": arguments});
    chunk(json!({"tool_calls": [{"index": index, "id": id, "function": function}]}), None)
}

/// A stream of each API that says "é", then calls `name` with `{"to": "x"}`.
fn stream_calling(api: Api, name: &str) -> Vec<Value> {
    let (head, tail) = (r#"{"to":"#, r#""x"}"#);
    let item = |arguments: &str| json!({"type": "function_call", "call_id": "1", "name": name, "arguments": arguments});
    let delta = |delta| json!({"type": "response.function_call_arguments.delta", "output_index": 1, "delta": delta});
    let json_delta =
        |json| json!({"type": "content_block_delta", "index": 1, "delta": {"partial_json": json}});
    let candidate = |part, reason: Option<&str>| json!({"candidates": [{"content": {"parts": [part]}, "finishReason": reason}]});
    let call = item(&[head, tail].concat());
    match api {
        Api::ChatCompletions => vec![
            chunk(json!({"content": "é"}), None),
            fragment(0, Some("1"), Some(name), head),
            fragment(0, None, None, tail),
            chunk(json!({}), Some("tool_calls")),
            json!("[DONE]"),
        ],
        Api::Responses => vec![
            json!({"type": "response.output_text.delta", "output_index": 0, "delta": "é", "sequence_number": 4}),
            json!({"type": "response.output_item.added", "output_index": 1, "item": item("")}),
            delta(head),
            delta(tail),
            json!({"type": "response.output_item.done", "output_index": 1, "item": call}),
            json!({"type": "response.completed", "response": {"output": [{}, call]}, "sequence_number": 9}),
        ],
        Api::Messages => vec![
            json!({"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": "é"}}),
            json!({"type": "content_block_start", "index": 1, "content_block": {"type": "tool_use", "name": name, "input": {}}}),
            json_delta(head),
            json_delta(tail),
            json!({"type": "content_block_stop", "index": 1}),
            json!({"type": "message_delta", "delta": {"stop_reason": "tool_use"}}),
        ],
        _ => vec![
            candidate(json!({"text": "é"}), None),
            candidate(json!({"functionCall": {"name": name, "args": {"to": "x"}}}), Some("STOP")),
        ],
    }
}

const GENERATING: [Api; 4] =
    [Api::ChatCompletions, Api::Responses, Api::Messages, Api::GenerateContent];
