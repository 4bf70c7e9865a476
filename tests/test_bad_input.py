"""Malformed, oversized, deep and slow requests get a 4xx that names the cause."""

import contextlib
import gzip
import random
import select

import pytest

from tests.harness import allowed, refused, wait_until
from tests.harness.backend import COMPRESS

POLICY = """
operations:
  api.note: {match: GET|POST /notes, guards: {amount: {max: 500}}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""
JSON = ("Content-Type", "application/json")
SMALL = "limits: {request_body: 64KiB}"
IMPATIENT = "limits: {request_timeout: 1s, idle_timeout: 1s}"


def padded(size):
    return b'{"a": 1}'.ljust(size)


def start_call(proxy, *headers):
    connection = proxy.connect()
    headers = [("Host", "proxy"), JSON, *proxy.headers().items(), *headers]
    connection.send_head("POST /notes HTTP/1.1", headers)
    return connection


def trickle(connection, byte):
    """Sends a byte at a time, too fast to look idle, until the proxy reacts."""
    with contextlib.suppress(ConnectionError):
        while not select.select([connection.sock], [], [], 0.1)[0]:
            connection.send(byte)


def test_malformed_bodies_are_named(chaperone, backend):
    proxy = chaperone(POLICY)
    for body, headers, cause in [
        (b'{"amount": ', [JSON], "JSON"),
        (b'{"note": "\xff"}', [JSON], "UTF-8"),
        (b"--B\r\nbroken", [("Content-Type", "multipart/form-data; boundary=B")], "multipart"),
        (b"a=1", [("Content-Type", "multipart/form-data")], "boundary"),
        (gzip.compress(b"{}")[:-6], [JSON, ("Content-Encoding", "gzip")], "decompress"),
    ]:
        refused(proxy.raw("POST /notes", headers, body), 400, "schema_validation", cause)
    assert backend.requests == []


def test_deep_nesting_is_refused(chaperone):
    proxy = chaperone(POLICY)
    for body in [b'{"a":' + b"[" * 200_000, b'{"a":' * 50_000 + b"1" + b"}" * 50_000]:
        refused(proxy.raw("POST /notes", [JSON], body), 400, "schema_validation", "nest")
    allowed(proxy.raw("POST /notes", [JSON], b'{"a":' * 30 + b"1" + b"}" * 30))


def test_the_body_limit_is_exact_under_either_framing(chaperone):
    proxy = chaperone(POLICY, SMALL)
    for frame in [bytes, lambda body: iter([body])]:
        allowed(proxy.post("/notes", content=frame(padded(65_536)), headers=[JSON]))
        answer = proxy.post("/notes", content=frame(padded(65_537)), headers=[JSON])
        refused(answer, 413, "schema_validation")


def test_a_client_that_sends_all_of_an_oversized_body_still_sees_the_413(chaperone):
    answer = chaperone(POLICY, SMALL).raw("POST /notes", [JSON], padded(8_000_000))
    refused(answer, 413, "schema_validation")


def test_a_declared_length_past_the_limit_is_refused_before_the_body_is_sent(chaperone):
    headers = [("Content-Length", 10 * 2**20 + 1), ("Expect", "100-continue")]
    with start_call(chaperone(POLICY), *headers) as connection:
        refused(connection.read_response(), 413, "schema_validation")


@pytest.mark.parametrize("encoding", COMPRESS)
def test_a_compression_bomb_is_refused(chaperone, encoding):
    bomb = COMPRESS[encoding](padded(30_000_000))
    assert len(bomb) < 65_536
    answer = chaperone(POLICY, SMALL).raw(
        "POST /notes", [JSON, ("Content-Encoding", encoding)], bomb
    )
    refused(answer, 413, "schema_validation")


def test_a_body_that_is_sent_slowly_is_cut_off(chaperone, backend):
    with start_call(chaperone(POLICY, IMPATIENT), ("Content-Length", 100_000)) as connection:
        trickle(connection, b" ")
        refused(connection.read_response(), 408, "schema_validation")
    assert backend.requests == []


def test_a_head_that_is_sent_slowly_or_never_is_cut_off(chaperone):
    proxy = chaperone(POLICY, IMPATIENT)
    with proxy.connect() as slow, proxy.connect() as silent:
        slow.send("GET /notes HTTP/1.1\r\nX-Slow: ")
        trickle(slow, b"a")
        for connection in [slow, silent]:
            assert connection.wait_for_close()[:12] in (b"", b"HTTP/1.1 408")


def test_stalled_clients_do_not_hold_up_others(chaperone):
    proxy = chaperone(POLICY, "threads: 1\nlimits: {request_timeout: 1h}")
    with contextlib.ExitStack() as stalled:
        for _ in range(50):
            stalled.enter_context(start_call(proxy, ("Content-Length", 10_000_000)))
        allowed(proxy.get("/notes"))


def test_connections_past_the_limit_are_served_once_others_close(chaperone):
    proxy = chaperone(POLICY, "limits: {connections: 4}")
    with contextlib.ExitStack() as idle:
        for _ in range(12):
            idle.enter_context(proxy.connect())
        allowed(proxy.admin("GET", "/stats"))

    def is_served():
        with contextlib.suppress(OSError, EOFError):
            return proxy.raw("GET /notes").status_code == 200

    wait_until(is_served, "room for a connection")


def test_a_body_that_ends_early_is_not_forwarded(chaperone, backend):
    proxy = chaperone(POLICY)
    for framing, start in [
        (("Content-Length", 99), "{}"),
        (("Transfer-Encoding", "chunked"), "2\r\n{}\r\n"),
    ]:
        with start_call(proxy, framing) as connection:
            connection.send(start)
            connection.stop_sending()
            connection.wait_for_close()
    assert backend.requests == []


def test_broken_http_gets_a_4xx(chaperone, backend):
    proxy = chaperone(POLICY)
    for call in [
        ("GET /notes extra", []),
        ("GET notes", []),
        ("GET /notes", [("Bad Name", "x")]),
        ("GET /notes", [("X-Null", "a\0b")]),
        ("GET /notes", [(f"X-{n}", "x") for n in range(1000)]),
        ("POST /notes", [JSON, ("Content-Length", "-1")]),
        ("POST /notes", [JSON, ("Content-Length", "9" * 30)]),
        ("POST /notes", [JSON, ("Transfer-Encoding", "chunked")], b"zz\r\n{}\r\n0\r\n\r\n"),
    ]:
        assert 400 <= proxy.raw(*call).status_code < 500, str(call)[:100]
    assert backend.requests == []


def test_a_repeated_session_id_or_prompt_is_refused(chaperone):
    proxy = chaperone(POLICY)
    for name in ["X-Session-ID", "X-User-Prompt"]:
        refused(proxy.raw("GET /notes", [(name, "a"), (name, "b")]), 400, "schema_validation", name)


def test_long_ids_do_not_make_long_records(chaperone):
    proxy = chaperone(POLICY)
    answer = proxy.get("/notes", session="s" * 5000, headers={"X-Request-ID": "r" * 5000})
    assert len(str(proxy.records(allowed(answer))[0])) < 2000


def test_no_mutation_of_a_request_brings_the_proxy_down(chaperone):
    proxy = chaperone(POLICY)
    rng = random.Random(7)
    head = "POST /notes?a=%41&b[c]=1 HTTP/1.1\r\nHost: x\r\nX-User-Prompt: %C3%A9\r\n"
    head += f"Authorization: {proxy.headers()['Authorization']}\r\n"
    bodies = {
        "application/json; charset=utf-8": '{"amount": 1.5e1, "é": ["\\u00e9", null]}',
        "application/x-www-form-urlencoded": "amount=1&note=%C3%A9",
        "multipart/form-data; boundary=B": (
            '--B\r\nContent-Disposition: form-data; name="amount"\r\n\r\n1\r\n--B--\r\n'
        ),
    }
    for kind, body in list(bodies.items()) * 150:
        length = len(body.encode())
        call = bytearray(
            f"{head}Content-Type: {kind}\r\nContent-Length: {length}\r\n\r\n{body}".encode()
        )
        for _ in range(rng.randint(1, 3)):
            call[rng.randrange(len(call))] = rng.choice(b'\0\r\n\xff\xc3%"\\;=[]{}-/ 9')
        with proxy.connect() as connection:
            connection.send(call)
            connection.stop_sending()
            assert not connection.wait_for_close().startswith(b"HTTP/1.1 5"), call
    allowed(proxy.get("/notes"))
