"""The time that a proxy adds to a call at a fixed rate, and to a stream's first token."""

import os
import socket
import subprocess
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from statistics import median
from urllib.parse import quote

from benches.side_by_side import streams
from benches.side_by_side.servers import KEY, Bench, BenchError, Server
from benches.side_by_side.throughput import CALLS_PER_ROUND
from benches.side_by_side.workloads import CHAT, REST, Workload, chat_body, prose

RATES = [1000, 10_000]
STREAMS = 300


def run(bench: Bench) -> None:
    print(" " * 26 + "".join(f"{f'{name} ms added':>16}" for name in ["p50", "p99", "p99.9"]))
    with (
        bench.backend(REST) as backend,
        bench.nginx(backend.port) as nginx,
        bench.chaperone(backend.port, REST) as chaperone,
    ):
        for turn, rate in enumerate(RATES):
            rounds: dict[Server, list[list[float]]] = {backend: [], nginx: [], chaperone: []}
            for number in range(turn * bench.rounds, (turn + 1) * bench.rounds):
                for server, results in rounds.items():
                    results.append(paced(server, REST, rate, bench.seconds, number))
            middle = {s: [median(each) for each in zip(*rounds[s], strict=True)] for s in rounds}
            for server in [nginx, chaperone]:
                added = (a - b for a, b in zip(middle[server], middle[backend], strict=True))
                print(f"  {rate:8,}/s    {server.name:10}" + "".join(f"{a:16.2f}" for a in added))


def paced(server: Server, workload: Workload, rate: int, seconds: int, number: int) -> list[float]:
    head = [
        f"POST {workload.path} HTTP/1.1",
        "Host: bench",
        f"Authorization: Bearer {KEY}",
        "Content-Type: application/json",
        "Content-Length: @LENGTH@",
        "X-Session-ID: session-@SESSION@",
        *([f"X-User-Prompt: {quote(workload.prompt, '@')}"] if workload.prompt else []),
    ]
    numbers = map(str, [server.port, rate, seconds, number * CALLS_PER_ROUND])
    request = "\r\n".join([*head, "", workload.body])
    done = subprocess.run([os.environ["PACE"], *numbers, request], capture_output=True, text=True)
    if done.returncode != 0:
        raise BenchError(f"{server.name} at {rate} a second: {done.stderr}")
    return [float(microseconds) / 1000 for microseconds in done.stdout.split()]


def first_token(bench: Bench) -> None:
    with ExitStack() as stack:
        provider = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        provider.settimeout(30)
        port = provider.getsockname()[1]
        chaperone = stack.enter_context(bench.chaperone(port, CHAT))
        direct, proxied = (
            median(until_first_token(target, provider, n) for n in range(STREAMS))
            for target in [port, chaperone.port]
        )
        print(f"  {proxied - direct:.2f} ms added to {direct:.2f} ms, with both connections new")


def until_first_token(port: int, provider: socket.socket, number: int) -> float:
    body = chat_body([prose(840, number)], stream=True)
    with ExitStack() as stack:
        start = time.perf_counter()
        agent = stack.enter_context(closing(HTTPConnection("127.0.0.1", port, timeout=30)))
        streams.begin(agent, provider, body, stack)
        return (time.perf_counter() - start) * 1000
