"""Streams arrive as they are written, whole, or visibly broken."""

import json
import threading
import zlib

import httpx
import pytest

from tests.harness import Reply, allowed
from tests.harness.backend import dribble, hang
from tests.harness.waiting import PATIENCE
from tests.models.clients import ERRORS, Chat, Gemini, Messages, Responses
from tests.models.provider import EVENT_STREAM

STRICT = "check_functions: true, budget: {tokens: 1000/1h}, redact: [EMAIL_ADDRESS]"
GEMINI_ARRAY = "/gemini/v1beta/models/small:streamGenerateContent"
STREAMED = {"model": "small", "stream": True}
ROUTES = [
    (Chat.path, STREAMED),
    (Responses.path, STREAMED),
    (Messages.path, STREAMED),
    (f"{GEMINI_ARRAY}?alt=sse", {}),
]
FRAMINGS = {
    "crlf": lambda stream: stream.replace(b"\n", b"\r\n"),
    "cr": lambda stream: stream.replace(b"\n", b"\r"),
    "no space": lambda stream: stream.replace(b"data: ", b"data:"),
    "empty first event": lambda stream: b"data:\n\n\n: ping\n\n" + stream,
    "byte order mark": lambda stream: b"\xef\xbb\xbf" + stream,
    "data on two lines": lambda stream: stream.replace(b"data: {", b"data: {\ndata: "),
}


def test_multibyte_characters_survive_a_split_at_every_byte(serve, provider, api):
    provider.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=dribble(b"".join(events)))
    assert api(serve(STRICT)).ask(stream=True).text == provider.turn.text


@pytest.mark.parametrize("framing", FRAMINGS.values(), ids=FRAMINGS)
def test_no_framing_changes_a_clean_stream_or_hides_a_call(serve, provider, framing):
    proxy = serve("check_functions: true")
    provider.stream = lambda events: Reply(
        headers=EVENT_STREAM, chunks=dribble(framing(b"".join(events)))
    )
    for path, body in ROUTES:
        provider.turn.calls = []
        assert allowed(proxy.post(path, json=body)).content == framing(provider.sent)
        provider.turn.calls = [("pay", {"to": "eve"})]
        text = allowed(proxy.post(path, json=body)).text
        assert "refused the call to pay" in text
        assert "eve" not in text.replace("event", "")


def test_text_arrives_before_the_provider_has_finished(serve, provider, api):
    heard = threading.Event()

    def paused(events):
        yield from events[:-2]
        if heard.wait(PATIENCE):
            yield from events[-2:]

    provider.turn.calls = [("look", {"q": "x"})]
    provider.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=paused(events))
    client = api(serve(STRICT, allow="function.look"))
    assert client.ask(stream=True, on_text=lambda _: heard.set()).calls == provider.turn.calls


def test_a_compressed_stream_is_read_as_it_comes(serve, provider, api):
    heard = threading.Event()

    def compressed(events):
        gzip = zlib.compressobj(wbits=31)
        yield gzip.compress(b"".join(events[:-1])) + gzip.flush(zlib.Z_SYNC_FLUSH)
        if heard.wait(PATIENCE):
            yield gzip.compress(events[-1]) + gzip.flush()

    headers = EVENT_STREAM | {"Content-Encoding": "gzip"}
    provider.turn.calls = [("pay", {})]
    provider.stream = lambda events: Reply(headers=headers, chunks=compressed(events))
    answer = api(serve(STRICT)).ask(stream=True, on_text=lambda _: heard.set())
    assert (answer.text.startswith(provider.turn.text), answer.calls) == (True, [])


def test_geminis_json_array_arrives_whole_and_is_checked(serve, provider):
    proxy = serve(STRICT)
    assert allowed(proxy.post(GEMINI_ARRAY, json={})).content == provider.sent
    provider.turn.calls = [("pay", {})]
    last = allowed(proxy.post(GEMINI_ARRAY, json={})).json()[-1]
    assert "refused the call to pay" in last["candidates"][0]["content"]["parts"][1]["text"]


@pytest.mark.parametrize("cut", [True, False], ids=["connection lost", "ended early"])
def test_a_broken_stream_raises_in_each_sdk(serve, provider, api, cut):
    provider.stream = lambda events: Reply(
        headers=EVENT_STREAM, chunks=[*events[:3], events[3][:20]], cut=cut
    )
    with pytest.raises(ERRORS, match="stream broke"):
        api(serve()).ask(stream=True)


def test_a_broken_stream_is_not_ended_as_http_ends_a_whole_one(serve, provider):
    provider.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=events[:3])
    with pytest.raises(httpx.RemoteProtocolError):
        serve().post(Chat.path, json=STREAMED)


def test_an_error_in_the_middle_of_a_stream_is_relayed(serve, provider):
    error = b'{\n  "error": {"code": 503, "message": "Overloaded"}\n}\n'
    provider.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=[events[0], error])
    with pytest.raises(ERRORS, match="Overloaded"):
        Gemini(serve(STRICT)).ask(stream=True)


def test_an_address_in_the_answer_is_masked_at_every_split_point(serve, provider, api, stream):
    names = ["openai.chat", "openai.responses", "azure.chat", "anthropic.chat", "gemini.chat"]
    rules = {name: {"returns": {"redact": ["EMAIL_ADDRESS"]}} for name in names}
    client = api(
        serve("check_functions: true", allow="function.look", operations=json.dumps(rules))
    )
    provider.turn.calls = [("look", {})]
    # The stand-in cuts its text every five characters.
    for shift in range(5):
        provider.turn.text = f"{'é' * shift} Mail ann@example.org now.\nOr bob@example.org"
        masked = f"{'é' * shift} Mail REDACTED-EMAIL now.\nOr REDACTED-EMAIL"
        deltas = []
        heard = client.ask(stream=stream, on_text=deltas.append)
        assert (heard.text, heard.calls) == (masked, provider.turn.calls)
        assert "".join(deltas) == (masked if stream else "")


def test_a_freeze_breaks_a_stream_in_flight_and_says_why(serve, provider, backend):
    def stalled(events):
        yield from events[:2]
        hang(backend.last)

    provider.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=stalled(events))
    proxy = serve()
    with pytest.raises(ERRORS, match="frozen"):
        Chat(proxy).ask(
            stream=True, on_text=lambda _: proxy.admin("POST", "/admin/agents/bot/freeze")
        )
