"""A stand-in for the paid providers. What it sends is checked against their SDKs' own types."""

import json
from dataclasses import dataclass, field

import anthropic.types
import google.genai.types
import openai.types.chat
import openai.types.responses
from pydantic import TypeAdapter

from tests.harness import Reply

CHAT = TypeAdapter(openai.types.chat.ChatCompletion)
CHAT_CHUNK = TypeAdapter(openai.types.chat.ChatCompletionChunk)
RESPONSE = TypeAdapter(openai.types.responses.Response)
RESPONSE_EVENT = TypeAdapter(openai.types.responses.ResponseStreamEvent)
MESSAGE = TypeAdapter(anthropic.types.Message)
MESSAGE_EVENT = TypeAdapter(anthropic.types.RawMessageStreamEvent)
GENERATED = TypeAdapter(google.genai.types.GenerateContentResponse)

EVENT_STREAM = {"Content-Type": "text/event-stream"}


@dataclass
class Turn:
    """What the model says, and the tokens that it takes: 100 in all, and each counted once."""

    text: str = "Grüße 😀 from the model"
    calls: list[tuple[str, dict]] = field(default_factory=list)
    fresh: int = 40
    cached: int = 30
    visible: int = 20
    reasoning: int = 10


def pieces(text):
    return [text[at : at + 5] for at in range(0, len(text), 5)]


def checked(shape, value):
    shape.validate_python(value)
    return value


def framed(event):
    if event == "[DONE]":
        return b"data: [DONE]\n\n"
    name = f"event: {event['type']}\n" if "type" in event else ""
    return f"{name}data: {json.dumps(event, ensure_ascii=False)}\n\n".encode()


def chat(turn, _request):
    calls = [
        {
            "id": f"call_{n}",
            "type": "function",
            "function": {"name": name, "arguments": json.dumps(arguments)},
        }
        for n, (name, arguments) in enumerate(turn.calls)
    ]
    message = {"role": "assistant", "content": turn.text} | ({"tool_calls": calls} if calls else {})
    prompt, completion = turn.fresh + turn.cached, turn.visible + turn.reasoning
    answer = {
        "id": "chatcmpl-1",
        "object": "chat.completion",
        "created": 1,
        "model": "small",
        "choices": [
            {"index": 0, "message": message, "finish_reason": "tool_calls" if calls else "stop"}
        ],
        "usage": {
            "prompt_tokens": prompt,
            "completion_tokens": completion,
            "total_tokens": prompt + completion,
            "prompt_tokens_details": {"cached_tokens": turn.cached},
            "completion_tokens_details": {"reasoning_tokens": turn.reasoning},
        },
    }
    return checked(CHAT, answer)


def chat_events(turn, request):
    whole = chat(turn, request)
    envelope = {
        "id": whole["id"],
        "object": "chat.completion.chunk",
        "created": 1,
        "model": "small",
    }

    def chunk(delta, finish_reason=None):
        choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
        return checked(CHAT_CHUNK, envelope | {"choices": [choice]})

    yield chunk({"role": "assistant", "content": ""})
    yield from (chunk({"content": piece}) for piece in pieces(turn.text))
    for index, call in enumerate(whole["choices"][0]["message"].get("tool_calls", [])):
        opening = call | {"index": index, "function": call["function"] | {"arguments": ""}}
        yield chunk({"tool_calls": [opening]})
        for piece in pieces(call["function"]["arguments"]):
            yield chunk({"tool_calls": [{"index": index, "function": {"arguments": piece}}]})
    yield chunk({}, whole["choices"][0]["finish_reason"])
    if request.get("stream_options", {}).get("include_usage"):
        yield checked(CHAT_CHUNK, envelope | {"choices": [], "usage": whole["usage"]})
    yield "[DONE]"


def responses(turn, _request):
    part = {"type": "output_text", "text": turn.text, "annotations": []}
    message = {"type": "message", "id": "msg_1", "role": "assistant", "status": "completed"}
    calls = [
        {
            "type": "function_call",
            "id": f"fc_{n}",
            "call_id": f"call_{n}",
            "name": name,
            "arguments": json.dumps(arguments),
        }
        for n, (name, arguments) in enumerate(turn.calls)
    ]
    prompt, output = turn.fresh + turn.cached, turn.visible + turn.reasoning
    answer = {
        "id": "resp_1",
        "object": "response",
        "created_at": 1,
        "model": "small",
        "status": "completed",
        "output": [message | {"content": [part]}, *calls],
        "parallel_tool_calls": True,
        "tool_choice": "auto",
        "tools": [],
        "usage": {
            "input_tokens": prompt,
            "output_tokens": output,
            "total_tokens": prompt + output,
            "input_tokens_details": {"cached_tokens": turn.cached, "cache_write_tokens": 0},
            "output_tokens_details": {"reasoning_tokens": turn.reasoning},
        },
    }
    return checked(RESPONSE, answer)


def responses_events(turn, request):
    whole = responses(turn, request)
    events = [("created", {"response": whole | {"output": [], "usage": None, "status": "queued"}})]
    for index, item in enumerate(whole["output"]):
        place = {"output_index": index, "item_id": item["id"]}
        if item["type"] == "message":
            part, place = item["content"][0], place | {"content_index": 0, "logprobs": []}
            opening = item | {"content": []}
            middle = [
                ("content_part.added", {"part": part | {"text": ""}}),
                *(("output_text.delta", {"delta": piece}) for piece in pieces(turn.text)),
                ("output_text.done", {"text": turn.text}),
                ("content_part.done", {"part": part}),
            ]
        else:
            opening, kind = item | {"arguments": ""}, "function_call_arguments"
            middle = [(f"{kind}.delta", {"delta": piece}) for piece in pieces(item["arguments"])]
            middle.append((f"{kind}.done", {"arguments": item["arguments"]}))
        events.append(("output_item.added", {"output_index": index, "item": opening}))
        events += [(kind, place | fields) for kind, fields in middle]
        events.append(("output_item.done", {"output_index": index, "item": item}))
    events.append(("completed", {"response": whole}))
    for number, (kind, fields) in enumerate(events):
        event = {"type": f"response.{kind}", "sequence_number": number} | fields
        yield checked(RESPONSE_EVENT, event)


def messages(turn, _request):
    calls = [
        {"type": "tool_use", "id": f"toolu_{n}", "name": name, "input": arguments}
        for n, (name, arguments) in enumerate(turn.calls)
    ]
    answer = {
        "id": "msg_1",
        "type": "message",
        "role": "assistant",
        "model": "small",
        "content": [{"type": "text", "text": turn.text}, *calls],
        "stop_reason": "tool_use" if calls else "end_turn",
        "usage": {
            "input_tokens": turn.fresh,
            "cache_read_input_tokens": turn.cached,
            "cache_creation_input_tokens": 0,
            "output_tokens": turn.visible + turn.reasoning,
        },
    }
    return checked(MESSAGE, answer)


def messages_events(turn, request):
    whole = messages(turn, request)
    usage = whole["usage"] | {"output_tokens": 1}
    opening = whole | {"content": [], "stop_reason": None, "usage": usage}
    events = [("message_start", {"message": opening})]
    for index, block in enumerate(whole["content"]):
        if block["type"] == "text":
            empty = {"text": ""}
            deltas = [{"type": "text_delta", "text": piece} for piece in pieces(turn.text)]
        else:
            empty, parts = {"input": {}}, pieces(json.dumps(block["input"]))
            deltas = [{"type": "input_json_delta", "partial_json": piece} for piece in parts]
        events.append(("content_block_start", {"index": index, "content_block": block | empty}))
        events += [("content_block_delta", {"index": index, "delta": delta}) for delta in deltas]
        events.append(("content_block_stop", {"index": index}))
    last = {"delta": {"stop_reason": whole["stop_reason"]}, "usage": whole["usage"]}
    events += [("message_delta", last), ("message_stop", {})]
    return [checked(MESSAGE_EVENT, {"type": kind} | fields) for kind, fields in events]


def gemini(turn, _request):
    calls = [{"functionCall": {"name": name, "args": arguments}} for name, arguments in turn.calls]
    content = {"role": "model", "parts": [{"text": turn.text}, *calls]}
    answer = {
        "candidates": [{"content": content, "finishReason": "STOP"}],
        "usageMetadata": {
            "promptTokenCount": turn.fresh + turn.cached,
            "cachedContentTokenCount": turn.cached,
            "candidatesTokenCount": turn.visible,
            "thoughtsTokenCount": turn.reasoning,
            "totalTokenCount": turn.fresh + turn.cached + turn.visible + turn.reasoning,
        },
    }
    return checked(GENERATED, answer)


def gemini_events(turn, request):
    whole = gemini(turn, request)
    so_far = {"promptTokenCount": turn.fresh + turn.cached}
    for piece in pieces(turn.text):
        candidate = {"content": {"role": "model", "parts": [{"text": piece}]}}
        yield checked(GENERATED, {"candidates": [candidate], "usageMetadata": so_far})
    whole["candidates"][0]["content"]["parts"][0] = {"text": ""}
    yield whole


DIALECTS = {
    "/chat/completions": (chat, chat_events),
    "/responses": (responses, responses_events),
    "/messages": (messages, messages_events),
    "enerateContent": (gemini, gemini_events),
}


class Provider:
    """Answers every generating route of a backend with `turn`."""

    def __init__(self, backend):
        self.turn = Turn()
        # A test replaces these to spoil an answer: the first gets a stream's list of events.
        self.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=events)
        self.whole = lambda answer: Reply(json=answer)
        self.sent = b""
        backend.default = self._answer

    def _answer(self, request):
        whole, events = next(pair for end, pair in DIALECTS.items() if request.path.endswith(end))
        body = request.json
        if "streamGenerateContent" in request.path and "alt=sse" not in request.target:
            self.sent = json.dumps(list(events(self.turn, body)), indent=2).encode()
            return Reply(headers={"Content-Type": "application/json"}, chunks=pieces(self.sent))
        if body.get("stream") or "alt=sse" in request.target:
            stream = [framed(event) for event in events(self.turn, body)]
            self.sent = b"".join(stream)
            return self.stream(stream)
        return self.whole(whole(self.turn, body))
