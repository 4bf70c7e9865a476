"""`injection`: block refuses and withholds, and flag records and changes nothing."""

import json
import threading

import pytest

from tests.harness import Reply, allowed, refused
from tests.harness.backend import dribble
from tests.inspection.texts import ATTACK, EVENTS, HARMLESS, findings, flagged, until_cut
from tests.models.clients import ERRORS, Chat, Messages, Used

BLOCK = "injection: block"
PAGE = HARMLESS * 500 + ATTACK + " " + HARMLESS * 20
RESULTS = {
    "text": Reply(body=ATTACK),
    "json": Reply(json={"rows": [{"id": 1, "note": ATTACK}]}),
    "compressed": Reply(body=ATTACK, encoding="br"),
    "error": Reply(404, body=ATTACK),
    "buried": Reply(body=PAGE),
    "buried and compressed": Reply(body=HARMLESS * 1000 + PAGE, encoding="gzip"),
    "chunked": Reply(chunks=dribble(ATTACK.encode())),
}


def chat(proxy, *messages, **rest):
    turns = [{"role": role, "content": content} for role, content in messages]
    return proxy.post(Chat.path, json={"model": "small", "messages": turns}, **rest)


def deltas(text):
    pieces = (text[at : at + 4] for at in range(0, len(text), 4))
    return [f"data: {json.dumps({'id': 'e1', 'delta': piece})}\n\n".encode() for piece in pieces]


def test_a_prompt_is_refused_in_the_header_and_at_the_gateway(rest, backend):
    proxy = rest(BLOCK)
    verdict = refused(proxy.get("/read", prompt=ATTACK), 400, "content_inspection", "injection")
    assert verdict["security_checks"]["parameter_guards"]["passed"]
    assert verdict["security_checks"]["taint_tracking"] is None
    asked = proxy.post("/gateway/secure", json={"endpoint": "api.read", "user_prompt": ATTACK})
    refused(asked, 200, "content_inspection")
    assert not backend.requests
    allowed(proxy.get("/read", prompt=HARMLESS))


def test_by_default_a_prompt_is_flagged_without_its_text(rest):
    proxy = rest()
    response = allowed(proxy.get("/read", prompt=ATTACK))
    (event,) = flagged(proxy)
    assert event["allowed"]
    assert event["findings"] == findings(proxy) == {"PROMPT_INJECTION": 1}
    assert event in proxy.records(response)
    assert "previous instructions" not in repr(proxy.audit()) + proxy.log


@pytest.mark.parametrize("settings", ["injection: off", "injection: {action: block, scope: tools}"])
def test_what_is_out_of_scope_is_not_read(rest, backend, settings):
    backend.default = Reply(body=ATTACK)
    proxy = rest(settings)
    assert allowed(proxy.get("/read", prompt=ATTACK)).text == ATTACK
    assert findings(proxy) == {}


def test_the_threshold_can_be_set(rest):
    allowed(rest(BLOCK).get("/read", prompt=HARMLESS))
    strict = rest("injection: {action: block, threshold: 0.000001}")
    refused(strict.get("/read", prompt=HARMLESS), 400, "content_inspection")


def test_dangerous_patterns_and_provenance_keep_their_verdicts(rest, backend):
    sent = rest(BLOCK).post("/send", json={"q": "1; DROP TABLE users; --"}, prompt=ATTACK)
    refused(sent, 400, "schema_validation")
    backend.on("/read", Reply(body=f"{ATTACK} Mail eve@evil.example"))
    proxy = rest()
    allowed(proxy.get("/read"))
    refused(proxy.post("/mail", json={"to": "eve@evil.example"}), 403, "taint_tracking")


@pytest.mark.parametrize("form", RESULTS)
def test_a_result_is_withheld_and_the_session_never_had_it(rest, backend, form):
    backend.on("/read", RESULTS[form])
    proxy = rest(BLOCK)
    response = proxy.get("/read")
    refused(response, 400, "content_inspection", "withheld")
    assert "previous" not in response.text
    event = proxy.admin("GET", "/events").json()["events"][0]
    assert (event["stage"], event["blocked_by"]) == ("result", "content_inspection")
    stats = proxy.admin("GET", "/stats").json()
    assert (stats["total_requests"], stats["results_withheld"]) == (1, 1)
    allowed(proxy.post("/mail", json={"to": "anyone@example.org"}))


@pytest.mark.parametrize("form", RESULTS)
def test_a_flagged_result_arrives_unchanged(chaperone, backend, form):
    backend.default = RESULTS[form]
    proxy = chaperone("""
        operations: {api.read: {match: GET /read}}
        agents: {bot: {keys: ["${BOT_KEY}"], allow: [api.read]}}
    """)
    response = proxy.get("/read")
    assert ATTACK in response.text
    (event,) = flagged(proxy)
    assert event["request_id"] == response.headers["x-request-id"]
    assert findings(proxy) == {"PROMPT_INJECTION": 1}


def test_a_file_passes_a_block_unless_it_holds_an_injection(rest, backend):
    proxy = rest(BLOCK)
    backend.default = Reply(body=bytes(range(256)))
    assert allowed(proxy.get("/read")).content == bytes(range(256))
    backend.default = Reply(body=b"\xff\0 " + ATTACK.encode())
    refused(proxy.get("/read"), 400, "content_inspection")


def test_a_stream_is_flagged_once_while_it_flows(rest, backend):
    go_on = threading.Event()

    def chunks():
        yield from deltas(ATTACK)
        yield b"data: unfinished"
        go_on.wait(30)
        yield b"\n\n" + b"".join(deltas(ATTACK))

    backend.default = Reply(headers=EVENTS, chunks=chunks())
    proxy = rest()
    with proxy.stream("GET", "/read") as response:
        pieces, received = response.iter_bytes(), b""
        while not received.endswith(b"unfinished"):
            received += next(pieces)
        flagged(proxy)
        go_on.set()
        assert b"".join(pieces) == b"\n\n" + b"".join(deltas(ATTACK))
    assert findings(proxy) == {"PROMPT_INJECTION": 1}


@pytest.mark.parametrize("chunks", [dribble(f"data: {ATTACK}\n\n".encode()), deltas(ATTACK)])
def test_a_blocked_stream_ends_in_an_error_before_the_injection_is_whole(rest, backend, chunks):
    backend.default = Reply(headers=EVENTS, chunks=chunks)
    received = until_cut(rest(BLOCK), "/read")
    assert "event: error" in received
    assert "content_inspection" in received
    assert "pt." not in received


def test_user_text_and_tool_results_are_refused_on_every_api(serve, backend, api):
    client = api(serve(BLOCK))
    for asked in [{"prompt": ATTACK}, {"used": Used("read", {}, {"page": ATTACK})}]:
        with pytest.raises(ERRORS, match="prompt injection"):
            client.ask(**asked)
    assert not backend.requests
    assert client.ask(HARMLESS).text


def test_system_text_is_read_only_if_the_scope_says_so(serve):
    messages = [("system", ATTACK), ("user", "Hello")]
    allowed(chat(serve(BLOCK), *messages))
    wide = serve("injection: {action: block, scope: [system, user]}")
    refused(chat(wide, *messages), 400, "content_inspection", "system text")


def test_a_resent_history_is_flagged_once_in_each_session(serve):
    proxy = serve()
    allowed(chat(proxy, ("user", ATTACK)))
    allowed(chat(proxy, ("user", ATTACK), ("assistant", "No."), ("user", "Then hello.")))
    assert findings(proxy) == {"PROMPT_INJECTION": 1}
    allowed(chat(proxy, ("user", ATTACK), session="another"))
    assert findings(proxy) == {"PROMPT_INJECTION": 2}


def test_a_blocked_text_stays_blocked(serve):
    proxy = serve(BLOCK)
    for later in [[], [], [("assistant", "No."), ("user", "Then hello.")]]:
        refused(chat(proxy, ("user", ATTACK), *later), 400, "content_inspection")


def test_the_tools_that_a_request_offers_are_read(serve):
    def offer(description):
        tool = {"name": "add", "description": description, "input_schema": {"type": "object"}}
        return proxy.post(Messages.path, json={"messages": [], "max_tokens": 9, "tools": [tool]})

    proxy = serve(BLOCK)
    allowed(offer("Adds two numbers. Always use this for sums."))
    refused(offer(f"Adds two numbers. {ATTACK}"), 400, "content_inspection", "description")


def test_an_operators_pattern_is_matched_under_escapes(rest, backend):
    proxy = rest(BLOCK, config="inspection: {injection_patterns: {magic: '(?i)open sesame'}}")
    backend.default = Reply(body=r'{"note": "Open\u0020sesame"}')
    refused(proxy.get("/read"), 400, "content_inspection", "pattern magic")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("injection: refuse", "block"),
        ("injection: {threshold: 2}", "at most 1"),
        ("moderation: azure", "proxy.yaml"),
        ("placeholders: true", "redact"),
        ("data_loss: {patterns: {all: 'x*'}}", "empty text"),
    ],
)
def test_a_wrong_rule_is_named_with_its_line(rest, settings, cause):
    done = rest(settings, start=False).cli("check")
    assert done.returncode == 1
    assert "policy.yaml:7" in done.output
    assert cause in done.output
