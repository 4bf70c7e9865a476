"""A backend that is dead, slow or cut off is never mistaken for one that answered."""

import threading

import httpx
import pytest

from tests.harness import Reply, allowed, wait_until
from tests.harness.backend import endless_stream, hang, reset
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.any: {match: "* /{*rest}"}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""
IMPATIENT = 'upstreams: {api: {url: "${BACKEND}", prefix: /, timeout: 1s}}'


def test_a_dead_backend_gives_502(chaperone, backend):
    proxy = chaperone(POLICY)
    backend.stop()
    answer = proxy.get("/notes")
    assert answer.status_code == 502
    assert answer.json()["error"]["message"]
    assert answer.headers["x-request-id"]


def test_a_backend_that_never_answers_gives_504(chaperone, backend):
    backend.default = hang
    assert chaperone(POLICY, IMPATIENT).post("/pay", json={}).status_code == 504
    assert len(backend.requests) == 1


def test_a_backend_that_does_not_speak_http_gives_502(chaperone, backend):
    backend.default = lambda request: request.connection.send("220 mail ready\r\n\r\n")
    assert chaperone(POLICY).get("/notes").status_code == 502


@pytest.mark.parametrize("fault", [reset, lambda _: None], ids=["reset", "closed"])
@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_a_call_that_may_have_acted_is_never_sent_twice(chaperone, backend, fault, method):
    proxy = chaperone(POLICY)
    backend.on("/pay", fault)
    # A failure on a pooled connection is where proxies are tempted to retry.
    allowed(proxy.get("/warm"))
    assert proxy.request(method, "/pay", json={"amount": 5}).status_code == 502
    assert [request.path for request in backend.requests] == ["/warm", "/pay"]


def test_a_get_that_the_policy_says_acts_is_never_sent_twice(chaperone, backend):
    proxy = chaperone(POLICY.replace('{*rest}"', '{*rest}", acts: true'))
    backend.on("/pay", reset)
    allowed(proxy.get("/warm"))
    assert proxy.get("/pay").status_code == 502
    assert [request.path for request in backend.requests] == ["/warm", "/pay"]


def test_a_read_that_meets_a_dying_connection_is_repeated_once(chaperone, backend):
    proxy = chaperone(POLICY, "threads: 1")
    allowed(proxy.get("/warm"))
    answers = iter([reset, lambda _: Reply(json={"second": "try"})])
    backend.default = lambda request: next(answers)(request)
    assert allowed(proxy.get("/notes")).json() == {"second": "try"}


def test_bytes_after_an_answer_are_not_taken_for_the_next_answer(chaperone, backend):
    def two_answers(request):
        request.connection.send(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray" * 2)
        hang(request)

    backend.on("/first", two_answers)
    proxy = chaperone(POLICY, "threads: 1")
    proxy.get("/first")
    assert allowed(proxy.post("/second", json={})).json() == {"ok": True}


def test_a_backend_that_refuses_an_upload_and_hangs_up_is_heard(chaperone, backends):
    def refuse_unread(connection):
        connection.read_head()
        connection.send_head("HTTP/1.1 413 Too Large", [("Content-Length", 7)])
        connection.send("no room")

    backend = backends()
    backend.serve_http1 = refuse_unread
    proxy = chaperone(POLICY, env={"BACKEND": backend.url})
    answer = proxy.post("/upload", files={"file": ("a.bin", b"\xff" * 9_000_000)})
    assert (answer.status_code, answer.text) == (413, "no room")


def test_connections_to_the_backend_are_reused(chaperone, backend):
    proxy = chaperone(POLICY)
    for _ in range(20):
        allowed(proxy.post("/notes", json={}))
    assert len(backend.connections) <= 2


def test_a_pooled_connection_that_the_backend_closed_is_replaced(chaperone, backend):
    proxy = chaperone(POLICY)
    for number in range(10):
        allowed(proxy.post("/notes", json={"number": number}))
        backend.close_connections()
    assert [request.json["number"] for request in backend.requests] == list(range(10))


@pytest.mark.parametrize(
    "reply",
    [Reply(body=b"x" * 500_000, cut=True), Reply(chunks=[b"data: one\n\n"], cut=True)],
    ids=["length", "chunked"],
)
def test_an_answer_that_is_cut_short_is_visibly_broken(chaperone, backend, reply):
    backend.default = reply
    assert is_visibly_broken(chaperone(POLICY))


def test_an_answer_that_stalls_is_visibly_broken(chaperone, backend):
    backend.default = endless_stream(b"data: one\n\n")
    assert is_visibly_broken(chaperone(POLICY, IMPATIENT))


def is_visibly_broken(proxy):
    try:
        return proxy.get("/report").status_code in (502, 504)
    except (httpx.RemoteProtocolError, httpx.ReadError):
        return True


def test_a_client_that_leaves_a_stream_frees_the_backend(chaperone, backend):
    freed = threading.Event()

    backend.default = lambda request: endless_stream(b"data: one\n\n")(request) or freed.set()
    proxy = chaperone(POLICY, IMPATIENT.replace("1s", "1h"))
    with proxy.stream("GET", "/events") as answer:
        next(answer.iter_raw())
    assert freed.wait(PATIENCE)


def test_a_hung_call_does_not_hold_up_others(chaperone, backend):
    backend.on("/hang", hang)
    proxy = chaperone(POLICY, "threads: 1")
    with proxy.connect() as waiting:
        waiting.send_head("GET /hang HTTP/1.1", [("Host", "proxy"), *proxy.headers().items()])
        wait_until(lambda: backend.requests)
        allowed(proxy.get("/notes"))
