"""Memory with 10,000 readers of the live events, and what a stalled reader does to calls."""

import base64
import json
import os
import socket
import statistics
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection

from benches.side_by_side.servers import KEY, Bench, BenchError
from benches.side_by_side.workloads import Workload

READERS = 10_000
EVENTS = 20
TIMED_CALLS = 10_000
# The proxy gives up on a write after ten seconds.
STALL_SECONDS = 12
READS = Workload(
    protocol="rest",
    policy='agents: {bench: {keys: ["${BENCH_KEY}"], allow: [api.read]}}\n'
    "operations: {api.read: {match: GET /tickets}}",
    path="/tickets",
    body="",
    answer="{}",
)


def run(bench: Bench) -> None:
    with ExitStack() as stack:
        backend = stack.enter_context(bench.backend(READS))
        chaperone = stack.enter_context(bench.chaperone(backend.port, READS))
        agent = stack.enter_context(closing(HTTPConnection("127.0.0.1", chaperone.port)))

        alone = time_calls(agent)
        stalled = stack.enter_context(listen(bench))
        beside = time_calls(agent)
        print(f"  a call: {alone} with no reader, and {beside} beside one that reads nothing")
        time.sleep(STALL_SECONDS)
        while stalled.recv(1 << 20):
            pass
        print("  the proxy has closed that reader's connection")

        readers = [stack.enter_context(listen(bench)) for _ in range(READERS)]
        for number in range(EVENTS):
            call(agent, f"event-{number}")
        started = time.monotonic()
        for reader in readers:
            text = read_through(reader, f'"event-{EVENTS - 1}"'.encode())
            if text.count(b'{"type":"event"') != EVENTS:
                raise BenchError("a reader missed an event, or got one twice")
        seconds, peak = time.monotonic() - started, chaperone.peak_megabytes()
        print(f"  {READERS:,} readers had all {EVENTS} events within {seconds:.1f} s")
        print(f"  peak {peak:.0f} MB, for the whole process")


def call(agent: HTTPConnection, request_id: str) -> None:
    headers = {"Authorization": f"Bearer {KEY}", "X-Request-ID": request_id}
    agent.request("GET", READS.path, headers=headers)
    response = agent.getresponse()
    body = response.read()
    if response.status != 200:
        raise BenchError(f"a call got {response.status}: {body.decode()}")


def time_calls(agent: HTTPConnection) -> str:
    """Enough of them to fill the socket buffers of a reader that has stalled."""
    micros = []
    for number in range(TIMED_CALLS):
        started = time.perf_counter()
        call(agent, f"timed-{number}")
        micros.append((time.perf_counter() - started) * 1e6)
    cuts = statistics.quantiles(micros, n=100)
    return f"median {cuts[49]:.0f} µs, p99 {cuts[98]:.0f} µs"


def listen(bench: Bench) -> socket.socket:
    """Opens /ws/events, and reads up to the end of the history."""
    data = bench.folder / "data"
    admin = json.loads((data / "runtime.json").read_text())["admin"]
    reader = socket.create_connection(("127.0.0.1", int(admin.rpartition(":")[2])), timeout=60)
    reader.sendall(
        f"GET /ws/events HTTP/1.1\r\nHost: {admin}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
        f"Authorization: Bearer {(data / 'admin.token').read_text().strip()}\r\n"
        f"Sec-WebSocket-Key: {base64.b64encode(os.urandom(16)).decode()}\r\n"
        "Sec-WebSocket-Version: 13\r\n\r\n".encode()
    )
    read_through(reader, b'"}]}')
    return reader


def read_through(reader: socket.socket, mark: bytes) -> bytes:
    text = b""
    while mark not in text:
        if not (more := reader.recv(1 << 16)):
            raise BenchError(f"a reader's connection closed after: {text[-300:]!r}")
        text += more
    return text
