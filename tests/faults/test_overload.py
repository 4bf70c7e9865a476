"""Too much of anything is shed with 503, and no agent or client can take all there is."""

import contextlib
import gzip
import threading

import pytest

from tests.harness import Reply, allowed, refused, wait_until
from tests.harness.backend import dribble, endless_stream, hang
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.any: {match: "* /{*rest}"}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
  modest: {keys: ["${MODEST_KEY}"], allow: ["api.*"]}
"""
JSON = {"Content-Type": "application/json"}


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def begin(stack, proxy, line, *headers, agent="bot"):
    connection = stack.enter_context(proxy.connect())
    headers = [("Host", "proxy"), *proxy.headers(agent).items(), *headers]
    connection.send_head(f"{line} HTTP/1.1", headers)
    return connection


def shed(answer, limit):
    refused(answer, 503, "unavailable", limit)
    assert answer.headers["retry-after"] == "1"


def note(size):
    return b'{"note": "%b"}' % (b"a " * (size // 2))


def test_an_agent_whose_calls_hang_is_shed_and_others_are_served(chaperone, backend, stack):
    backend.on("/hang", hang)
    proxy = chaperone(POLICY, "limits: {calls: 8}")
    hung = [begin(stack, proxy, "GET /hang") for _ in range(4)]
    backend.wait_for_requests(4)
    shed(proxy.get("/notes"), "limits.calls")
    allowed(proxy.get("/notes", agent="modest"))
    allowed(proxy.get("/gateway/ready", agent=None))
    hung[0].reset()
    wait_until(lambda: proxy.get("/notes").is_success, "the seat to be given back")


def test_bodies_past_an_agents_share_are_shed_however_they_are_sent(chaperone, stack):
    proxy = chaperone(POLICY, "limits: {bodies: 500KB, request_timeout: 1h}")
    stalled = begin(
        stack, proxy, "POST /a", ("Content-Length", 240_000), ("Expect", "100-continue")
    )
    assert stalled.read_head().status_code == 100
    body = note(100_000)
    shed(proxy.post("/b", content=body, headers=JSON), "limits.bodies")
    shed(proxy.post("/b", content=iter([body]), headers=JSON), "limits.bodies")
    zipped = {"content": gzip.compress(body), "headers": JSON | {"Content-Encoding": "gzip"}}
    shed(proxy.post("/b", **zipped), "limits.bodies")
    allowed(proxy.post("/b", json={"small": True}))
    allowed(proxy.post("/b", content=body, headers=JSON, agent="modest"))
    stalled.reset()
    wait_until(lambda: proxy.post("/b", **zipped).is_success, "the room to be given back")


def test_a_stream_does_not_keep_the_room_of_its_request(chaperone, backend, stack):
    backend.default = endless_stream(b"data: one\n\n")
    proxy = chaperone(POLICY, "limits: {bodies: 300KB}")
    for _ in range(3):
        stream = begin(stack, proxy, "POST /events", ("Content-Length", 200_012), *JSON.items())
        stream.send(note(200_000))
        assert stream.read_head().status_code == 200


def test_an_answer_that_must_be_held_waits_for_room_and_a_relayed_one_needs_none(
    chaperone, backend, stack
):
    policy = POLICY.replace(
        "agents:", "  api.held: {match: GET /held, returns: {redact: [US_SSN]}}\nagents:"
    )
    backend.on("/hang", hang)
    for path in ["/held", "/download"]:
        backend.on(path, Reply(body=b"a " * 150_000))
    proxy = chaperone(policy, "limits: {bodies: 300KB, request_timeout: 1s}")
    upload = begin(stack, proxy, "POST /hang", ("Content-Length", 200_012), *JSON.items())
    upload.send(note(200_000))
    backend.wait_for_requests(1)
    assert len(allowed(proxy.get("/download")).content) == 300_000
    answer = proxy.get("/held")
    assert answer.status_code == 502
    assert "limits.bodies" in answer.json()["error"]["message"]
    upload.reset()
    assert (
        len(allowed(wait_until(lambda: (a := proxy.get("/held")).is_success and a)).content)
        == 300_000
    )


def test_a_connection_past_the_limit_gets_503_and_probes_still_answer(chaperone, stack):
    proxy = chaperone(POLICY, "limits: {connections: 2, request_timeout: 1h}")
    for _ in range(2):
        allowed(begin(stack, proxy, "GET /notes").read_response())
    shed(proxy.post("/notes", content=note(200_000), headers=JSON), "limits.connections")
    allowed(proxy.get("/gateway/health", agent=None))


def test_idle_connections_cannot_keep_an_agent_out(chaperone, stack):
    proxy = chaperone(POLICY, "limits: {connections: 4, request_timeout: 500ms, idle_timeout: 1h}")
    for _ in range(4):
        stack.enter_context(proxy.connect())
    wait_until(lambda: proxy.get("/notes").is_success, "an idle connection to be closed")


def test_a_head_without_end_is_refused_long_before_a_megabyte(chaperone, stack):
    proxy = chaperone(POLICY, "limits: {request_timeout: 1h}")
    connection = stack.enter_context(proxy.connect())
    connection.send(b"GET /notes HTTP/1.1\r\nX-Filler: " + b"a" * 400_000)
    assert connection.read_response().status_code == 431


def test_a_client_that_stops_reading_is_dropped_and_frees_its_backend(chaperone, backend, stack):
    freed = threading.Event()

    def flood(request):
        request.connection.send_head("HTTP/1.1 200 OK", [("Content-Length", 1 << 40)])
        with contextlib.suppress(OSError):
            while True:
                request.connection.send(b"\xff" * 65536)
        freed.set()

    backend.on("/flood", flood)
    proxy = chaperone(POLICY, "limits: {idle_timeout: 500ms}")
    begin(stack, proxy, "GET /flood")
    assert freed.wait(PATIENCE)
    allowed(proxy.raw("GET /notes"))


def test_a_dribbled_call_and_its_dribbled_answer_arrive_whole(chaperone, backend, stack):
    backend.default = lambda request: Reply(chunks=dribble(request.body))
    proxy = chaperone(POLICY)
    body = '{"name": "Zoë"}'.encode()
    connection = begin(stack, proxy, "POST /echo", ("Transfer-Encoding", "chunked"), *JSON.items())
    for chunk in [*dribble(body), b""]:
        connection.send_chunk(chunk)
    assert allowed(connection.read_response()).body == body


def test_a_backend_that_dribbles_a_head_without_end_gives_504(chaperone, backend):
    def stutter(request):
        request.connection.send("HTTP/1.1 200 OK\r\nX-Filler: ")
        while not threading.Event().wait(0.05):
            request.connection.send("a")

    backend.default = stutter
    proxy = chaperone(POLICY, 'upstreams: {api: {url: "${BACKEND}", prefix: /, timeout: 500ms}}')
    assert proxy.get("/notes").status_code == 504


@pytest.mark.parametrize("status", [413, 202])
def test_a_backend_that_answers_an_upload_and_then_only_waits_is_heard(chaperone, backend, status):
    done = threading.Event()

    def answer_unread(connection):
        connection.read_head()
        connection.send_head("HTTP/1.1 100 Continue", [])
        connection.send_head(f"HTTP/1.1 {status} Early", [("Content-Length", 7)])
        connection.send("no more")
        done.wait(PATIENCE)

    backend.serve_http1 = answer_unread
    proxy = chaperone(POLICY, 'upstreams: {api: {url: "${BACKEND}", prefix: /, timeout: 1h}}')
    answer = proxy.post("/upload", files={"file": ("a.bin", b"\xff" * 9_000_000)})
    done.set()
    assert (answer.status_code, answer.text) == (status, "no more")


def test_a_session_id_that_only_looks_like_a_token_is_forwarded(chaperone, backend):
    allowed(chaperone(POLICY).get("/notes", session="eyJ-order-7"))
    assert backend.last.header("x-session-id") == "eyJ-order-7"
