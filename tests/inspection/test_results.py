"""`returns`: only the matched text of a result changes, and what cannot be read is withheld."""

import gzip
import json

import pytest

from tests.harness import Reply, allowed, refused, wait_until
from tests.harness.backend import COMPRESS, dribble
from tests.inspection.texts import (
    ATTACK,
    EMAIL,
    EVENTS,
    HARMLESS,
    JSON,
    LINES,
    findings,
    flagged,
    until_cut,
)

REDACT = "redact: [EMAIL_ADDRESS, CREDIT_CARD]"
SMALL = "limits: {response_body: 1KiB}"
RECORD = r'{"z":9007199254740993,  "at":1748503543012,"a":"\u00e9 %s\n","card":%s,"z":1.10}'


@pytest.mark.parametrize("encoding", [None, *COMPRESS])
def test_json_keeps_its_order_its_long_numbers_and_its_timestamps(rest, backend, encoding):
    body = RECORD % (r"ann\u0040example.org", "4111111111111111")
    backend.default = Reply(headers=JSON | {"ETag": '"1"'}, body=body, encoding=encoding)
    response = allowed(rest(returns=REDACT).get("/read"))
    assert response.text == RECORD % ("REDACTED-EMAIL", '"REDACTED-CREDIT_CARD"')
    assert "etag" not in response.headers


TRACING = """
operations:
  api.read: {match: GET /read}
  api.mail: {match: POST /mail, origins: {to: [user]}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


def test_a_compressed_stream_is_both_remembered_and_flagged(chaperone, backend):
    noise = "".join(f"data: {number**7}\n\n" for number in range(1000))
    sent = gzip.compress(f"{noise}data: {ATTACK} Write to {EMAIL}\n\n".encode())
    zipped = EVENTS | {"Content-Encoding": "gzip"}
    backend.on("/read", Reply(headers=zipped, chunks=[sent[:5], sent[5:-40], sent[-40:]]))
    proxy = chaperone(TRACING)
    with proxy.stream("GET", "/read") as response:
        assert b"".join(response.iter_raw()) == sent
    assert len(flagged(proxy)) == 1
    refused(proxy.post("/mail", json={"to": EMAIL}), 403, "taint_tracking", "api.read")


def test_a_clean_answer_keeps_its_bytes_and_its_headers(rest, backend):
    backend.default = Reply(headers={"ETag": '"1"'}, body=HARMLESS, encoding="gzip")
    proxy = rest(returns=REDACT)
    response = allowed(proxy.get("/read"))
    assert (response.headers["etag"], response.headers["content-encoding"]) == ('"1"', "gzip")
    assert response.text == HARMLESS
    length = allowed(proxy.request("HEAD", "/read")).headers["content-length"]
    assert length == response.headers["content-length"]


@pytest.mark.parametrize("charset", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_text_and_errors_are_redacted_in_their_own_charset(rest, backend, charset):
    text = "Grüße an {} " + HARMLESS * 300
    backend.default = Reply(404, body=text.format(EMAIL).encode(charset))
    response = rest(returns=REDACT).get("/read")
    assert response.status_code == 404
    assert response.content == text.format("REDACTED-EMAIL").encode(charset)


@pytest.mark.parametrize(
    ("headers", "stream"),
    [
        (EVENTS, 'id: 7\ndata: {"to":"é %s"}\n\n: %s\n\n'),
        (LINES, '{"to":"é %s"}\n{"cc":"%s"}'),
        ({"Content-Type": "text/plain"}, "é %s and %s"),
    ],
)
def test_a_stream_is_redacted_at_every_split(rest, backend, headers, stream):
    proxy, sent = rest(returns=REDACT), (stream % (EMAIL, EMAIL)).encode()
    replies = [Reply(headers=headers, chunks=[sent[:at], sent[at:]]) for at in range(len(sent))]
    zipped = headers | {"Content-Encoding": "gzip"}
    for backend.default in [*replies, Reply(headers=zipped, chunks=dribble(gzip.compress(sent)))]:
        assert proxy.get("/read").text == stream % ("REDACTED-EMAIL", "REDACTED-EMAIL")


@pytest.mark.parametrize("path", ["/read", "/send"])
def test_a_clean_stream_arrives_whole_on_a_guarded_route_and_on_others(rest, backend, path):
    sent = "\r\n: hi\r\ndata:é😀\r\n\r\nevent: e\rdata: {}\r\rdata: last".encode()
    backend.default = Reply(headers=EVENTS, chunks=dribble(sent))
    proxy = rest("injection: block" if path == "/read" else "", returns=REDACT)
    assert proxy.request("GET" if path == "/read" else "POST", path).content == sent


UNREADABLE = {
    "binary": Reply(body=b"\x89PNG\0" + EMAIL.encode()),
    "utf-16 without a mark": Reply(body=EMAIL.encode("utf-16-le")),
    "unknown coding": Reply(headers={"Content-Encoding": "rot13"}, body=EMAIL),
    "corrupt": Reply(headers={"Content-Encoding": "gzip"}, body=EMAIL),
    "too large": Reply(body=HARMLESS * 20 + EMAIL),
    "too large once decompressed": Reply(body=HARMLESS * 20 + EMAIL, encoding="gzip"),
    "a range": Reply(206, body="ann@exa"),
    "lenient json": Reply(headers=JSON, body=r'{"a": NaN, "b": "ann\u0040example.org"}'),
}


@pytest.mark.parametrize("form", UNREADABLE)
def test_what_cannot_be_read_is_withheld(rest, backend, form):
    backend.default = UNREADABLE[form]
    refused(rest(returns=REDACT, config=SMALL).get("/read"), 400, "content_inspection", "withheld")


def test_an_event_past_the_limit_breaks_its_stream(rest, backend):
    backend.default = Reply(headers=EVENTS, chunks=[f"data: {HARMLESS * 20}{EMAIL}\n\n".encode()])
    assert EMAIL not in until_cut(rest(returns=REDACT, config=SMALL), "/read")


def test_a_value_that_was_redacted_vouches_for_nothing(rest, backend):
    backend.on("/read", Reply(json={"email": EMAIL, "note": "hello there"}))
    plain, redacting = rest(returns="trusted: [email]"), rest(returns=f"trusted: [email], {REDACT}")
    for proxy in [plain, redacting]:
        allowed(proxy.get("/read"))
    allowed(plain.post("/mail", json={"to": EMAIL}))
    refused(redacting.post("/mail", json={"to": EMAIL}), 403, "taint_tracking")


def test_findings_are_counted_by_type_and_their_text_is_not_kept(rest, backend):
    backend.default = Reply(json=[EMAIL, "bob@example.org", "4111 1111 1111 1111"])
    proxy = rest(returns=REDACT)
    allowed(proxy.get("/read"))
    (record,) = wait_until(lambda: [r for r in proxy.audit() if r["kind"] == "result"], "a result")
    assert record["findings"] == findings(proxy) == {"EMAIL_ADDRESS": 2, "CREDIT_CARD": 1}
    assert EMAIL not in repr(proxy.audit()) + proxy.log


def test_hidden_html_is_stripped_also_within_json(rest, backend):
    page = '<p>Hi<!-- a --><script>b()</script><b style="display:none">c</b> ann@<!---->example.org'
    proxy = rest(returns=f"strip_html: true, {REDACT}")
    backend.default = Reply(headers={"Content-Type": "text/html"}, body=page)
    assert proxy.get("/read").text == "<p>Hi REDACTED-EMAIL"
    backend.default = Reply(body=json.dumps({"html": page, "sum": "1 < 2"}).replace("<", r"\u003c"))
    assert proxy.get("/read").json() == {"html": "<p>Hi REDACTED-EMAIL", "sum": "1 < 2"}
    assert findings(proxy)["HIDDEN_HTML"] == 2


def test_html_past_the_parsers_memory_is_withheld(rest, backend):
    backend.default = Reply(body="<b>" * 200_000)
    refused(rest(returns="strip_html: true").get("/read"), 400, "content_inspection", "nested")


def test_a_long_text_is_cut_visibly_and_json_stays_valid(rest, backend):
    proxy = rest(returns="max_length: 4")
    backend.default = Reply(body="ééééé")
    assert proxy.get("/read").text == "éééé [cut by Chaperone]"
    backend.default = Reply(json={"long name": "😀" * 5, "n": 1234567, "ok": "four"})
    cut = {"long name": "😀😀😀😀 [cut by Chaperone]", "n": 1234567, "ok": "four"}
    assert proxy.get("/read").json() == cut
