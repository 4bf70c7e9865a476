"""An allowed call keeps its bytes, and the backend's answer comes back as it was."""

import hashlib
import random
import threading

import pytest

from tests.harness import Reply, allowed, key_of, refused
from tests.harness.backend import COMPRESS, dribble

POLICY = """
operations:
  api.any: {match: "* /{*rest}"}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""
JSON = ("Content-Type", "application/json")
BINARY = {"Content-Type": "application/octet-stream"}


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def test_a_json_body_keeps_its_order_spacing_escapes_and_digits(proxy, backend):
    body = b'{ "z":1.10,\n\t"id": 9007199254740993, "a":"caf\\u00e9 caf\xc3\xa9 \\/", "e":1E2 }\n'
    allowed(proxy.raw("POST /notes", [JSON], body))
    assert backend.last.body == body
    assert backend.last.header("content-type") == "application/json"


def test_the_method_path_and_query_arrive_as_they_were_written(proxy, backend):
    target = "/caf%C3%a9/a%20b/?z=1&a=x+y%20z&empty=&flag&tag=1&tag=2"
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]:
        allowed(proxy.raw(f"{method} {target}"))
        assert backend.last.start == f"{method} {target} HTTP/1.1"


def test_a_form_keeps_its_bytes(proxy, backend):
    body = b"b=two+words&a=%c3%A9&a2="
    allowed(proxy.raw("POST /form", [("Content-Type", "application/x-www-form-urlencoded")], body))
    assert backend.last.body == body


def test_an_upload_keeps_its_bytes_and_boundary(proxy, backend):
    files = {"file": ("scan.png", random.Random(1).randbytes(200_000), "image/png")}
    sent = proxy.http.build_request(
        "POST", proxy.url + "/upload", headers=proxy.headers(), data={"title": "x"}, files=files
    )
    body = sent.read()
    allowed(proxy.http.send(sent))
    assert digest(backend.last.body) == digest(body)
    assert backend.last.header("content-type") == sent.headers["content-type"]


@pytest.mark.parametrize("encoding", COMPRESS)
def test_compressed_bodies_stay_compressed_both_ways(proxy, backend, encoding):
    body = COMPRESS[encoding](b'{"text": "hello"}')
    backend.default = Reply(body=body, headers=[JSON, ("Content-Encoding", encoding)])
    answer = allowed(proxy.raw("POST /notes", [JSON, ("Content-Encoding", encoding)], body))
    assert (backend.last.body, backend.last.header("content-encoding")) == (body, encoding)
    assert (answer.body, answer.header("content-encoding")) == (body, encoding)


def test_the_agents_own_headers_are_forwarded(proxy, backend):
    headers = [("X-Tag", "a"), ("X-Tag", "b"), ("Idempotency-Key", "k1"), ("Accept", "text/csv")]
    allowed(proxy.raw("GET /notes", headers))
    assert backend.last.all("x-tag") == ["a", "b"]
    assert backend.last.header("idempotency-key") == "k1"
    assert backend.last.header("accept") == "text/csv"
    assert backend.last.all("host") == [f"127.0.0.1:{backend.port}"]


@pytest.mark.parametrize("header", ["Authorization", "x-api-key", "api-key", "x-goog-api-key"])
def test_the_key_and_the_prompt_are_never_forwarded(proxy, backend, header):
    value = f"Bearer {key_of('bot')}" if header == "Authorization" else key_of("bot")
    allowed(proxy.get("/notes", agent=None, prompt="private-words", headers={header: value}))
    assert key_of("bot") not in str(backend.last.headers)
    assert "private-words" not in str(backend.last.headers)


def test_hop_by_hop_headers_stop_at_the_proxy(proxy, backend):
    hop = [("Connection", "X-Hop"), ("X-Hop", "1"), ("Keep-Alive", "timeout=5")]
    backend.default = Reply(headers=hop)
    answer = allowed(proxy.raw("GET /notes", [*hop, ("Proxy-Authorization", "Basic eDp5")]))
    for name in ["x-hop", "keep-alive", "proxy-authorization"]:
        assert backend.last.header(name) is None
        assert answer.header(name) is None


def test_a_request_id_is_forwarded_returned_and_logged(proxy, backend):
    answer = proxy.get("/notes", headers={"X-Request-ID": "trace-17"})
    assert backend.last.all("x-request-id") == ["trace-17"]
    assert answer.headers["x-request-id"] == "trace-17"
    assert proxy.records(answer)[0]["allowed"]


def test_a_call_without_a_request_id_gets_one_of_its_own(proxy, backend):
    returned = [proxy.get("/notes").headers["x-request-id"] for _ in range(3)]
    assert len(set(returned)) == 3
    assert returned == [request.header("x-request-id") for request in backend.requests]


@pytest.mark.parametrize("status", [201, 302, 401, 404, 429, 500, 503])
def test_the_backends_status_headers_and_body_are_relayed(proxy, backend, status):
    headers = [
        ("WWW-Authenticate", 'Bearer realm="api"'),
        ("Retry-After", "7"),
        ("Location", "/elsewhere"),
        ("Set-Cookie", "a=1"),
        ("Set-Cookie", "b=2"),
    ]
    backend.default = Reply(status, headers, body=b"not \xff json")
    answer = proxy.raw("GET /notes")
    assert (answer.status_code, answer.body) == (status, b"not \xff json")
    for name, value in headers:
        assert value in answer.all(name)
    assert len(backend.requests) == 1


def test_answers_without_a_body_leave_the_connection_usable(proxy, backend):
    backend.on("/head", Reply(body=b"x" * 42))
    backend.on("/204", Reply(204))
    backend.on("/304", Reply(304, {"ETag": '"v1"', "Content-Length": "42"}))
    headers = [("Host", "proxy"), *proxy.headers().items()]
    with proxy.connect() as connection:
        connection.send_head("HEAD /head HTTP/1.1", headers)
        assert connection.read_head().header("content-length") == "42"
        for status in [204, 304]:
            connection.send_head(f"GET /{status} HTTP/1.1", headers)
            answer = connection.read_head()
            assert (answer.status_code, answer.header("transfer-encoding")) == (status, None)
        connection.send_head("GET /next HTTP/1.1", headers)
        answer = connection.read_response()
    assert (answer.start, answer.json) == ("HTTP/1.1 200 OK", {"ok": True})


def test_pipelined_calls_are_each_judged_and_answered_in_order(proxy, backend):
    backend.default = lambda request: Reply(body=request.path)
    key = f"x-api-key: {key_of('bot')}\r\n"
    calls = [("/one", key), ("/two", ""), ("/three", key)]
    with proxy.connect() as connection:
        connection.send("".join(f"GET {p} HTTP/1.1\r\nHost: x\r\n{k}\r\n" for p, k in calls))
        answers = [connection.read_response() for _ in calls]
    assert [answer.status_code for answer in answers] == [200, 401, 200]
    assert (answers[0].text, answers[2].text) == ("/one", "/three")


def test_an_http_1_0_client_gets_no_chunks(proxy, backend):
    backend.default = Reply(chunks=[b"one ", b"two"])
    with proxy.connect() as connection:
        connection.send_head("GET /notes HTTP/1.0", proxy.headers().items())
        answer = connection.read_response()
    assert (answer.header("transfer-encoding"), answer.body) == (None, b"one two")


def test_an_interim_answer_is_not_taken_for_the_answer(proxy, backend):
    def hint_first(request):
        request.connection.send_head("HTTP/1.1 103 Early Hints", [("Link", "</a>")])
        return Reply(json={"final": True})

    backend.default = hint_first
    assert allowed(proxy.get("/notes")).json() == {"final": True}


def test_an_answer_that_ends_by_closing_arrives_whole(proxy, backend):
    backend.default = lambda request: request.connection.send("HTTP/1.0 200 OK\r\n\r\nold style")
    assert allowed(proxy.get("/notes")).text == "old style"


def test_a_client_that_expects_100_continue_gets_it(proxy, backend):
    headers = [("Host", "proxy"), JSON, ("Content-Length", 8), ("Expect", "100-continue")]
    with proxy.connect() as connection:
        connection.send_head("POST /notes HTTP/1.1", [*headers, *proxy.headers().items()])
        assert connection.read_head().status_code == 100
        connection.send(b'{"a": 1}')
        allowed(connection.read_response())
    assert backend.last.body == b'{"a": 1}'


def test_a_chunked_body_arrives_whole(proxy, backend):
    body = '{"text": "naïve 日本語"}'.encode()
    allowed(proxy.post("/notes", content=iter(dribble(body)), headers=[JSON]))
    assert backend.last.body == body


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_five_megabytes_go_both_ways(proxy, backend, framing):
    body = b'{"text": "' + b"ordinary words " * 350_000 + b'"}'
    pieces = [body[at : at + 70_000] for at in range(0, len(body), 70_000)]
    backend.default = Reply(body=body) if framing == "length" else Reply(chunks=pieces)
    content = body if framing == "length" else iter(pieces)
    answer = allowed(proxy.post("/notes", content=content, headers=[JSON]))
    assert digest(backend.last.body) == digest(answer.content) == digest(body)


def test_an_answer_that_nothing_inspects_may_exceed_the_response_limit(chaperone, backend):
    proxy = chaperone(POLICY, "limits: {response_body: 64KiB}")
    body = random.Random(2).randbytes(1_000_000)
    backend.default = Reply(body=body, headers=BINARY)
    assert digest(allowed(proxy.get("/download")).content) == digest(body)


@pytest.mark.parametrize("kind", ["text/event-stream", "application/octet-stream"])
def test_each_piece_of_a_stream_arrives_before_the_next_is_written(proxy, backend, kind):
    seen = threading.Semaphore(0)
    events = [b"data: one\n\n", b"data:two\r\n\r\n", b": comment\n\n"]

    def in_step():
        for event in events:
            yield event
            seen.acquire()

    backend.default = Reply(headers={"Content-Type": kind}, chunks=in_step())
    with proxy.stream("GET", "/events") as answer:
        pieces = answer.iter_raw()
        for event in events:
            received = b""
            while len(received) < len(event):
                received += next(pieces)
            assert received == event
            seen.release()
        assert list(pieces) == []


def test_a_stream_is_whole_under_any_split_of_its_bytes(proxy, backend):
    stream = "data: héllo 日本語 🙂\n\n".encode()
    backend.default = Reply(headers={"Content-Type": "text/event-stream"}, chunks=dribble(stream))
    assert allowed(proxy.get("/events")).content == stream


def test_a_refused_call_does_not_even_connect_to_the_backend(proxy, backend):
    refused(proxy.post("/notes", json={"file": "../../etc/passwd"}), 400, "schema_validation")
    refused(proxy.post("/notes", agent="stranger"), 401, "agent_identity")
    allowed(proxy.get("/notes"))
    assert (len(backend.connections), len(backend.requests)) == (1, 1)


def test_a_client_that_closes_its_sending_side_still_gets_the_answer(proxy):
    with proxy.connect() as connection:
        connection.send_head("GET /a HTTP/1.1", [("Host", "proxy"), *proxy.headers().items()])
        connection.stop_sending()
        assert connection.read_response().status_code == 200
